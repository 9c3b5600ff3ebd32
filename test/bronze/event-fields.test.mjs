import assert from 'node:assert/strict';
import { test } from 'node:test';
import { storeEvents } from '../../dist/src/app/events.js';
import { redrive } from '../../dist/src/bronze/quarantine/redrive.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { LocalHost } from '../../dist/src/local/host.js';
import { promote } from '../../dist/src/promote/promote.js';
import { readRecording } from '../../dist/src/sources/hub/recording.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';
import { destinationOf, query, records, save, tempFolder, types, values } from '../support/lake.mjs';

/** Each event is its body, and the rest of its line as text. */
async function deliveryOf(events, first = 0) {
  const lines = events.map(([body, rest], n) => {
    const event = { partitionId: '0', sequenceNumber: first + n, enqueuedTimeUtc: '2026-01-05T10:00:00Z' };
    return JSON.stringify({ ...event, body: JSON.stringify(body) }).replace(/\}$/, rest ? `,${rest}}` : '}');
  });
  async function* parts() {
    yield Buffer.from(lines.join('\n'));
  }
  for await (const delivery of readRecording('r', parts(), 100, assert.fail)) return delivery;
}

const store = async (destination, events, first) => storeEvents(destination, await deliveryOf(events, first));
const WHOLE =
  '"partitionKey":"2026-01-05T10:00:00.000Z","properties":{"ID":9007199254740993,"a-b":1,"a_b":true},"systemProperties":{"message-id":"m","x-opt-offset":5,"x-opt-sequence-number-epoch":-1}';
const KEPT = {
  _partition_key: '2026-01-05T10:00:00.000Z',
  _property_ID: 9007199254740993n,
  _property_a_b: 1,
  _property_a_b_2: true,
  _system_message_id: 'm',
};

test('the function keeps names and numbers exactly, on each row of their event', async () => {
  const folder = tempFolder();
  const file = save(tempFolder(), 'p.json', { version: 1, name: 't', source: { eventHub: 'h', connection: 'HUB' } });
  const host = new LocalHost({ settings: { SILT_LAKE: folder, SILT_PIPELINES: file, HUB: 'Endpoint=sb://localhost' } });
  const lake = new Lake(new FolderStore(folder));
  await host.sendEvents('events_t', await deliveryOf([[{ n: 0 }]]));
  assert.doesNotMatch(Object.keys(await types(lake, 'bronze.t')).join(), /_system|_property|_key/);
  await host.sendEvents('events_t', await deliveryOf([[{ n: 1 }], [[{ n: 2 }, { n: 3 }], WHOLE], [{ n: 4 }]], 1));
  const rows = [{ n: 0 }, { n: 1 }, { n: 2, ...KEPT }, { n: 3, ...KEPT }, { n: 4 }];
  assert.deepEqual(await records(lake, 'bronze.t'), rows);
});

test('without the host’s own text, the library’s values are stored, with a warning', async () => {
  const destination = destinationOf();
  const { bodies, metadata } = await deliveryOf([[{ n: 1 }]]);
  const converted = {
    ...metadata,
    propertiesArray: [{ site: 'north' }],
    systemPropertiesArray: [{ partitionKey: 'k' }],
  };
  const { notices } = await storeEvents(destination, { bodies, metadata: converted });
  assert.match([...notices].join(), /first letter of each name in lower case/);
  assert.deepEqual(await records(destination.lake, 'bronze.t'), [
    { n: 1, _partition_key: 'k', _property_site: 'north' },
  ]);
});

test('a field of the body with such a name keeps its value, and a column that it already has', async () => {
  const destination = destinationOf();
  await store(destination, [[{ _partition_key: 'old' }]]);
  const rest = '"partitionKey":7,"properties":{"x":"event"}';
  await store(destination, [[{ _partition_key: 'body', _property_x: 'body' }, rest]], 1);
  await promote(destination);
  assert.deepEqual((await records(destination.lake, 'silver.t'))[1], {
    _partition_key: 'body',
    _partition_key_2: '7',
    _property_x: 'event',
    _property_x_2: 'body',
  });
});

test('a declared schema judges only the body, and a redriven record has its properties', async () => {
  const strict = destinationOf({
    bronze: { schema: { properties: { n: { type: 'integer' } } }, unknownFields: 'quarantine' },
  });
  const { lake } = strict;
  await store(strict, [[{ n: 0, more: 0 }]]);
  assert.equal((await types(lake, 'quarantine.t'))._event, undefined);
  await store(strict, [[[{ n: 1 }, { n: 2, more: 2 }], WHOLE]], 1);
  assert.deepEqual(await records(lake, 'bronze.t'), [{ n: 1, ...KEPT }]);
  await redrive(destinationOf(undefined, lake));
  assert.deepEqual(await records(lake, 'bronze.t'), [
    { n: 0, more: 0 },
    { n: 1, ...KEPT },
    { n: 2, more: 2, ...KEPT },
  ]);
});

test('a property that no row can hold keeps its event in quarantine, and stops no other', async () => {
  const destination = destinationOf();
  await store(destination, [[{ n: 0 }, '"properties":{"x":"\\ud800"}'], [{ n: 1 }]]);
  assert.equal((await redrive(destination)).quarantined, 1);
  assert.deepEqual(await records(destination.lake, 'bronze.t'), [{ n: 1 }]);
  assert.match((await values(destination.lake, 'SELECT reason FROM quarantine.t'))[0], /^The text at properties.x/);
});

test('iot takes the device from IoT Hub, or else from the body, and counts messages', async () => {
  const destination = destinationOf('iot');
  const pump = '"systemProperties":{"iothub-connection-device-id":"007"}';
  const batches = [[[[{ t: 1 }, { t: 2 }], pump]], [[{ deviceId: 'claimed' }, pump]], [[{ deviceId: 12 }]]];
  for (const [first, events] of batches.entries()) {
    await store(destination, events, first);
    assert.deepEqual([...(await promote(destination)).failures], []);
  }
  assert.deepEqual(await query(destination.lake, 'SELECT deviceId, messages FROM gold.iot_1min ORDER BY 1'), [
    { deviceId: '007', messages: 2 },
    { deviceId: '12', messages: 1 },
  ]);
  assert.deepEqual(await values(destination.lake, 'SELECT body_deviceId FROM silver.iot WHERE _sequence = 1'), [
    'claimed',
  ]);
});
