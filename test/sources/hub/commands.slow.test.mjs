import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import rhea from 'rhea';
import { LocalHost } from '../../../dist/src/local/host.js';
import { workspace } from '../../support/cli.mjs';
import { eventually } from '../../support/dev.mjs';
import { startHub } from '../../support/hub.mjs';
import { range, records, START, values } from '../../support/lake.mjs';

async function setUp(t, count = 0) {
  const [space, hub] = [workspace(), await startHub(t)];
  const pipeline = space.save('p.json', { version: 1, name: 't', source: { eventHub: 'h', connection: 'HUB' } });
  for (const n of range(0, count)) hub.enqueue(0, `{"n":${n}}`);
  const env = { HUB: hub.connectionString };
  return {
    space,
    hub,
    pipeline,
    send: (file, flags, exits) =>
      space.bare(['send', file, '--to', 'hub', '--pipeline', pipeline, ...flags], { env, exits }),
    backfill: (flags, exits) => space.silt(['backfill', '--pipeline', pipeline, ...flags], { env, exits }),
    stored: () => values(space.lake, 'SELECT n FROM silver.t ORDER BY n'),
  };
}

test('what send sends, in as many batches as the hub needs, backfill stores unchanged', async (t) => {
  const { space, hub, send, backfill, stored } = await setUp(t);
  const file = space.save(
    'a.json',
    `[${range(0, 40).map((n) => `{"n":${9007199254740993n + BigInt(n)},"pad":"${'x'.repeat(200)}"}`)}]`,
  );
  assert.match((await send(file, ['--repeat', '2', '--interval', '1ms'])).stderr, /80 events sent/);
  assert.ok(hub.batches > 4);
  await backfill(['--consumer-group', 'mine']);
  assert.deepEqual(
    await stored(),
    range(0, 80).map((n) => 9007199254740993n + BigInt(n >> 1)),
  );
  assert.deepEqual([...hub.groups], ['mine']);
  assert.match(
    (await send(space.save('big.json', { pad: 'x'.repeat(5000) }), [], 1)).stderr,
    /more than the hub takes/,
  );
});

test('backfill fills the function’s gap, and doubles nothing', async (t) => {
  const { space, hub, pipeline, backfill, stored } = await setUp(t, 10);
  const host = new LocalHost({
    settings: { SILT_LAKE: join(space.cwd, 'lake'), SILT_PIPELINES: pipeline, HUB: hub.connectionString },
  });
  const sequenceNumberArray = [0, 1, 7, 8];
  const metadata = {
    partitionContext: { partitionId: '0' },
    sequenceNumberArray,
    enqueuedTimeUtcArray: sequenceNumberArray.map((n) => START + 1000 * n),
  };
  await host.sendEvents('events_t', { bodies: sequenceNumberArray.map((n) => Buffer.from(`{"n":${n}}`)), metadata });
  assert.match((await space.silt(['status'])).stdout, /5 events in 1 gap/);
  assert.match((await backfill(['--batch-size', '3'])).stderr, /6 events stored, 4 skipped/);
  assert.deepEqual(await stored(), range(0, 10));
  assert.doesNotMatch((await space.silt(['status'])).stdout, /gap/);
});

test('a range is given by numbers or times, with both ends in it', async (t) => {
  const { hub, backfill, stored } = await setUp(t, 12);
  const at = (n) => new Date(START + 1000 * n).toISOString();
  await backfill(['--from', '4', '--to', '5']);
  await backfill(['--from', at(8), '--to', at(9), '--partition', '0']);
  for (const from of ['end', at(99), '99']) await backfill(['--from', from]);
  hub.expired = 2;
  assert.match((await backfill(['--from', '0', '--to', 'start'])).stderr, /starts at event 2/);
  assert.deepEqual(await stored(), [2, 4, 5, 8, 9]);
});

test('an end that is still to come is waited for, and a rate limit makes batches small', async (t) => {
  const { space, hub, backfill, stored } = await setUp(t, 2);
  const now = Date.now();
  const running = backfill(['--from', 'end', '--to', new Date(now + 8000).toISOString(), '--rate', '2']);
  await eventually(() => hub.groups.size > 0);
  for (const n of range(2, 6)) hub.enqueue(0, `{"n":${n}}`, now + n);
  await running;
  assert.deepEqual(await stored(), range(2, 6));
  assert.ok((await space.lake.table('bronze', 't').refresh()).files.size >= 2);
});

test('mistakes are named, and no key is shown', async (t) => {
  const { space, backfill } = await setUp(t, 1);
  assert.match((await backfill(['--consumer-group', 'held'], 1)).stderr, /The function holds that consumer group/);
  assert.match((await backfill(['--partition', '7'], 2)).stderr, /no partition "7". It has: 0, 1/);
  assert.match((await backfill(['--connection', 'NOT_SET'], 2)).stderr, /Set NOT_SET/);
  const { stderr } = await space.silt(['backfill', '--hub', 'h', '--connection', 'HUB'], {
    env: { HUB: 'hunter2' },
    exits: 2,
  });
  assert.match(stderr, /^silt: The setting HUB is no Event Hubs connection string/);
  assert.doesNotMatch(stderr, /hunter2/);
});

test('what an event carries goes through send and backfill, under the names that the trigger gives', async (t) => {
  const { space, hub, send, backfill } = await setUp(t);
  const line = (rest) =>
    `{"partitionId":"0","sequenceNumber":0,"enqueuedTimeUtc":"2026-01-05T10:00:00Z","body":"{\\"n\\":1}",${rest}}`;
  const system = '{"message-id":"m","creation-time":"2026-01-05T09:00:00Z","iothub-connection-device-id":"d"}';
  await send(
    space.save(
      'a.jsonl',
      line(`"partitionKey":"007","properties":{"Site":"north","f":1.5},"systemProperties":${system}`),
    ),
    [],
  );
  const long = rhea.types.wrap_long(Buffer.from('0020000000000001', 'hex'));
  const id = rhea.types.wrap_uuid(Buffer.alloc(16, 0xab));
  hub.enqueue(0, '{"n":2}', undefined, {
    application_properties: { long, id, at: new Date(START), raw: Buffer.from('hi') },
  });
  await backfill([]);
  assert.deepEqual(await records(space.lake, 'silver.t'), [
    {
      n: 1,
      _partition_key: '007',
      _property_Site: 'north',
      _property_f: 1.5,
      _system_message_id: 'm',
      _system_creation_time: '2026-01-05T09:00:00Z',
      _system_iothub_connection_device_id: 'd',
    },
    {
      n: 2,
      _property_long: 9007199254740993n,
      _property_id: 'abababab-abab-abab-abab-abababababab',
      _property_at: '2026-01-05T23:30:00Z',
      _property_raw: 'aGk=',
    },
  ]);
  await send(space.save('b.jsonl', line('"properties":{"long":-9223372036854775807}')), []);
  assert.equal(hub.partitions[1][0].message.application_properties.long.readBigInt64BE(), -9223372036854775807n);
});
