import assert from 'node:assert/strict';
import { renameSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { sweepLanding } from '../../dist/src/app/sweep.js';
import { systemClock } from '../../dist/src/clock.js';
import { EnvironmentError } from '../../dist/src/errors.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { LocalHost } from '../../dist/src/local/host.js';
import { blobPayload } from '../../dist/src/local/payloads.js';
import { FileHistory } from '../../dist/src/monitor/file-history.js';
import { loadPipeline } from '../../dist/src/pipeline/load.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';
import { save, tempFolder, values } from '../support/lake.mjs';

function setUp(definition = {}) {
  const folder = tempFolder();
  const file = save(tempFolder(), 'p.json', { version: 1, name: 't', source: { files: 't' }, ...definition });
  const store = new FolderStore(folder);
  const clock = { ...systemClock, ahead: 0, now: () => Date.now() + clock.ahead };
  const lake = new Lake(store, clock);
  const host = new LocalHost({ settings: { SILT_LAKE: folder, SILT_PIPELINES: file }, maxRetries: 0 });
  const pathOf = (name) => join(folder, 'landing/t', name);
  return {
    folder,
    store,
    clock,
    host,
    pathOf,
    async land(name, text, minutesAgo = 10) {
      await store.write(`landing/t/${name}`, Buffer.from(text));
      const time = new Date(Date.now() - 60_000 * minutesAgo);
      utimesSync(pathOf(name), time, time);
    },
    arrive: (name) => host.invoke('landing', blobPayload(`landing/t/${name}`, Buffer.alloc(0))),
    sweep: (deadline = Number.POSITIVE_INFINITY) => sweepLanding(lake, loadPipeline(file), deadline),
    numbers: (layer = 'bronze') => values(new Lake(store), `SELECT n FROM ${layer}.t ORDER BY n`),
  };
}

test('the timer brings files with no event to silver, once, and records only what it did', async () => {
  const { folder, host, land, arrive, pathOf, numbers } = setUp();
  await land('told.json', '{"n":1}');
  await arrive('told.json');
  assert.deepEqual(await numbers('silver'), [1]);
  await land('day 1/a%20b.json', '{"n":2}');
  await land('staged.tmp', '{"n":3}', 600);
  await host.fireTimer('landing_sweep');
  assert.deepEqual(await numbers('silver'), [1, 2]);
  renameSync(pathOf('staged.tmp'), pathOf('staged.json'));
  for (let round = 0; round < 3; round++) await host.fireTimer('landing_sweep');
  assert.deepEqual(await numbers('silver'), [1, 2, 3]);
  const runs = (await new FileHistory(folder).latest('t', 99)).filter(({ stage }) => stage === 'ingest');
  assert.deepEqual(
    runs.map(({ messages }) => messages),
    [1, 1, 1],
  );
  assert.match(runs[1].notes, /Passed over 1 file .*staged\.tmp/);
});

test('only new and changed files are read, once they have settled', async (t) => {
  const { store, clock, land, sweep, numbers } = setUp();
  await land('old.json', '{"n":1}');
  await land('grows.jsonl', '{"n":2}\n');
  await land('copying.json', '');
  await sweep();
  const stream = t.mock.method(store, 'stream');
  await land('grows.jsonl', '{"n":2}\n{"n":3}\n', 5);
  await land('copying.json', '{"n":4}', 0);
  await sweep();
  assert.deepEqual(await numbers(), [1, 2, 3]);
  clock.ahead = 300_000;
  await sweep();
  await sweep();
  assert.deepEqual(
    stream.mock.calls.map((call) => call.arguments[0]),
    ['landing/t/grows.jsonl', 'landing/t/copying.json'],
  );
  await store.write('jobs/sweeps/t.json', Buffer.from('{"done":'));
  await sweep();
  assert.deepEqual(await numbers(), [1, 2, 3, 4]);
});

test('a file that fails is reported and tried again, and holds up no other', async (t) => {
  const { store, land, pathOf, sweep, numbers } = setUp();
  for (const n of [1, 2, 3, 4]) await land(`${n}.json`, `{"n":${n}}`, 20 - n);
  const real = store.stream.bind(store);
  const stream = t.mock.method(store, 'stream', (path) => {
    if (path.endsWith('4.json')) rmSync(pathOf('4.json'));
    if (/[14]\.json$/.test(path)) throw new EnvironmentError('Cannot read it.');
    return real(path);
  });
  // A sweep whose deadline has passed still ingests one file.
  assert.deepEqual([...(await sweep(0)).failures], ['landing/t/1.json: Cannot read it.']);
  await sweep(0);
  assert.deepEqual(await numbers(), [2]);
  assert.deepEqual([...(await sweep()).failures], ['landing/t/1.json: Cannot read it.']);
  stream.mock.restore();
  assert.equal((await sweep()).failures.size, 0);
  assert.deepEqual(await numbers(), [1, 2, 3]);
});

test('a table is replaced by the newest whole file, and never by an older one', async () => {
  const { clock, land, arrive, pathOf, sweep, numbers } = setUp({ bronze: { mode: 'replace' } });
  await land('z.json', '[{"n":1}]', 30);
  await land('b.json', '[{"n":2}]', 20);
  await land('c.json', '[{"n":3},', 10);
  await land('staged.tmp', '[{"n":5}]', 600);
  await sweep();
  assert.deepEqual(await numbers(), [2]);
  await land('lost.json', '[{"n":3}]', 5);
  await land('told.json', '[{"n":4}]', 0);
  await arrive('told.json');
  await sweep();
  clock.ahead = 300_000;
  await sweep();
  assert.deepEqual(await numbers(), [4]);
  renameSync(pathOf('staged.tmp'), pathOf('staged.json'));
  await sweep();
  assert.deepEqual(await numbers(), [5]);
});

test('a large folder is listed less often', async (t) => {
  const { store, clock, sweep } = setUp();
  const files = Array.from({ length: 20_000 }, (_, n) => ({ path: `landing/t/${n}.crc`, size: 1, modified: 0 }));
  const list = t.mock.method(store, 'page', async () => ({ files, folders: [] }));
  for (; clock.ahead < 3_600_000; clock.ahead += 300_000) await sweep();
  assert.equal(list.mock.callCount(), 3);
});

test('a folder that waits for the HTTP function is not swept', () => {
  const { host } = setUp({ source: { files: 't', onArrival: false } });
  assert.ok(!host.functions.some(({ name }) => name === 'landing_sweep'));
});
