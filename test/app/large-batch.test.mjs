import assert from 'node:assert/strict';
import { test } from 'node:test';
import { App } from '../../dist/src/app/app.js';
import { oversizeNotice } from '../../dist/src/app/events.js';
import { sentenceOf } from '../../dist/src/findings/finding.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { LocalHost } from '../../dist/src/local/host.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';
import { query, save, tempFolder } from '../support/lake.mjs';

function setUp() {
  const folder = tempFolder();
  const pipeline = save(tempFolder(), 'p.json', { version: 1, name: 't', source: { eventHub: 't', connection: 'H' } });
  const settings = { SILT_LAKE: folder, SILT_PIPELINES: pipeline, H: 'Endpoint=sb://localhost' };
  return { folder, host: new LocalHost({ settings, maxRetries: 0 }) };
}

function deliveryOf(partitionId, bodies) {
  const sequenceNumberArray = bodies.map((_, index) => index);
  const enqueuedTimeUtcArray = bodies.map(() => '2026-01-05T10:00:00Z');
  return { bodies, metadata: { partitionContext: { partitionId }, sequenceNumberArray, enqueuedTimeUtcArray } };
}

test('large batches of several partitions are stored whole, with one part in memory at a time', async (t) => {
  const { folder, host } = setUp();
  const { write, create } = FolderStore.prototype;
  let [uploading, most] = [0, 0];
  for (const [name, real] of Object.entries({ write, create })) {
    t.mock.method(FolderStore.prototype, name, function (path, bytes) {
      if (!path.endsWith('.parquet')) return real.call(this, path, bytes);
      most = Math.max(most, ++uploading);
      return real.call(this, path, bytes).finally(() => uploading--);
    });
  }
  const bodies = Array(400).fill(Buffer.from(JSON.stringify({ text: 'x'.repeat(50_000) })));
  await Promise.all(['0', '1', '2'].map((partition) => host.sendEvents('events_t', deliveryOf(partition, bodies))));
  assert.equal(most, 1);
  const sql = 'SELECT count(*) AS n, count(DISTINCT (_partition, _sequence)) AS events FROM bronze.t';
  assert.deepEqual(await query(new Lake(new FolderStore(folder)), sql), [{ n: 1200, events: 1200 }]);
});

test('the function gets the worker’s own bytes, and no copy', async (t) => {
  const onEvents = t.mock.method(App.prototype, 'onEvents', async () => undefined);
  const message = Buffer.alloc(20_000, 'ab');
  const sent = [message.subarray(1, 9), message.subarray(9, 9), message.subarray(9)];
  await setUp().host.sendEvents('events_t', deliveryOf('0', sent));
  const { bodies } = onEvents.mock.calls[0].arguments[1];
  assert.deepEqual(bodies, sent);
  assert.ok(bodies.every((body) => body.buffer === message.buffer));
});

test('a batch of far more bytes than planned names the size to state', () => {
  assert.equal(oversizeNotice({ bytes: 1e8, messages: 10_000, duplicates: 0 }), undefined);
  const notice = oversizeNotice({ bytes: 5e8, messages: 9000, duplicates: 1000 });
  assert.match(sentenceOf(notice), /500 MB.*SILT_EVENT_KB 50"/);
});
