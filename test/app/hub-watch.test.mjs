import assert from 'node:assert/strict';
import { test } from 'node:test';
import { App } from '../../dist/src/app/app.js';
import { watchHub } from '../../dist/src/app/hub-watch.js';
import { startHub } from '../support/hub.mjs';
import { destinationOf, START, save, send, tempFolder } from '../support/lake.mjs';

const source = { eventHub: 'h', connection: 'HUB' };

test('a hub’s events after the last stored ones are counted, in every partition', async (t) => {
  const hub = await startHub(t);
  const destination = destinationOf({ source });
  const look = async () => (await watchHub(destination.lake, destination.pipeline, { HUB: hub.connectionString })).hub;
  assert.equal(await look(), undefined);
  for (const partition of [0, 0, 0, 1]) hub.enqueue(partition, '{}');
  assert.deepEqual(await look(), { unstored: 4, stored: 0 });
  await send(destination, [{}, {}], { times: [START, START + 1000] });
  assert.deepEqual(await look(), { unstored: 2, stored: 2 });
  await send(destination, [{}], { first: 2, times: [START + 2000] });
  await send(destination, [{}], { partition: '1' });
  assert.equal(await look(), undefined);

  // The hub is re-created.
  hub.partitions[0].length = 0;
  hub.enqueue(0, '{}', START + 60_000);
  assert.deepEqual(await look(), { unstored: 1, stored: 4 });
});

test('a hub is not asked while its events are being stored', async () => {
  const destination = destinationOf({ source });
  await send(destination, [{}], { start: Date.now() - 600_000 });
  // There is no connection setting, so this would fail if the hub were asked.
  assert.equal((await watchHub(destination.lake, destination.pipeline, {})).hub, undefined);
});

test('the timer warns of a hub that it cannot ask, if it is set to watch, and does not fail', async () => {
  const SILT_PIPELINES = save(tempFolder(), 'p.json', { version: 1, name: 't', source });
  const warningsWith = async (SILT_WATCH_HUBS) => {
    const warnings = [];
    const app = new App({ SILT_PIPELINES, SILT_LAKE: tempFolder(), HUB: 'Endpoint=sb://', SILT_WATCH_HUBS });
    await app.catchUp({ log() {}, warn: (text) => warnings.push(text), error: assert.fail });
    return warnings.join();
  };
  assert.equal(await warningsWith(undefined), '');
  assert.match(await warningsWith('true'), /HUB is no Event Hubs connection string/);
});
