import assert from 'node:assert/strict';
import { test } from 'node:test';
import avro from 'avsc';
import { gapsIn } from '../../../dist/src/bronze/events/hub-position.js';
import { ingestEvents } from '../../../dist/src/bronze/events/ingest-events.js';
import { findingsOf } from '../../support/check.mjs';
import { workspace } from '../../support/cli.mjs';
import {
  batchOf,
  destinationOf,
  query,
  range,
  records,
  START,
  save,
  send,
  snapshotOf,
  tempFolder,
  values,
} from '../../support/lake.mjs';

const map = { type: 'map', values: ['long', 'string', 'bytes'] };
const fields = {
  SequenceNumber: 'long',
  EnqueuedTimeUtc: 'string',
  SystemProperties: map,
  Properties: map,
  Body: ['null', 'bytes'],
};
const SCHEMA = { type: 'record', name: 'E', fields: Object.entries(fields).map(([name, type]) => ({ name, type })) };
const [EVENT, LONG, METADATA] = [SCHEMA, 'long', { type: 'map', values: 'string' }].map((schema) =>
  avro.Type.forSchema(schema),
);
const SYNC = Buffer.alloc(16, 7);
const timeOf = (n) => START + 250 + 300 * n;

/** A block for each event. */
function captured(numbers, more = {}) {
  const blocks = numbers.flatMap((n) => {
    const bytes = EVENT.toBuffer({
      SequenceNumber: n,
      EnqueuedTimeUtc: new Date(timeOf(n)).toLocaleString('en-US', { timeZone: 'UTC' }).replace(',', ''),
      SystemProperties: {},
      Properties: {},
      Body: Buffer.from(`{"n":${n}}`),
      ...more,
    });
    return [LONG.toBuffer(1), LONG.toBuffer(bytes.length), bytes, SYNC];
  });
  const header = METADATA.toBuffer({ 'avro.schema': JSON.stringify(SCHEMA) });
  return Buffer.concat([Buffer.from('Obj\x01'), header, SYNC, ...blocks]);
}

const bodiesOf = (numbers) => numbers.map((n) => ({ n }));
const live = (destination, sequences) =>
  send(destination, bodiesOf(sequences), { sequences, times: sequences.map(timeOf), hub: 'h' });
function coarse(destination, sequences, later = 0) {
  const times = sequences.map((n) => timeOf(n) - (timeOf(n) % 1000) + later);
  return ingestEvents(destination, { ...batchOf(bodiesOf(sequences), { sequences, times }), isToTheSecond: true });
}
const stored = (lake) => values(lake, 'SELECT n FROM bronze.t ORDER BY n');

test('times to the second and exact ones meet in any order, with no duplicate, false gap or false restart', async () => {
  const destination = destinationOf();
  const reports = [await live(destination, [3]), await coarse(destination, [5]), await coarse(destination, [0, 1])];
  assert.deepEqual(gapsIn(await snapshotOf(destination.lake, 'bronze.t')), [
    { partition: '0', first: 2, last: 2 },
    { partition: '0', first: 4, last: 4 },
  ]);
  reports.push(await coarse(destination, range(0, 8)), await live(destination, range(0, 10)));
  assert.deepEqual(await stored(destination.lake), range(0, 10));
  assert.deepEqual(
    reports.flatMap(({ notices }) => [...notices]),
    [],
  );
  const again = await coarse(destination, [0, 1], 3_600_000);
  assert.equal(again.messages, 2);
  assert.match([...again.notices].join(), /started again/);
});

test('they also meet where the position has too many gaps to tell', async () => {
  const destination = destinationOf();
  const every = (rest) => range(0, 300).filter((n) => n % 4 === rest);
  await live(destination, every(0));
  await coarse(destination, every(2));
  await coarse(destination, range(0, 50));
  await live(destination, range(0, 300));
  assert.deepEqual(await stored(destination.lake), range(0, 300));
});

test('a folder in landing fills in history, oldest first, with what its events carried', async () => {
  const space = workspace();
  await live(destinationOf(undefined, space.lake), [6, 7]);
  const folder = 'lake/landing/space/h/0/2026/1/5/23/30';
  const system = { 'x-opt-partition-key': 'k', 'x-opt-enqueued-time': timeOf(8), 'iothub-enqueuedtime': START };
  space.save(`${folder}/9.avro`, captured(range(0, 4)));
  space.save(`${folder}/10.avro`, captured(range(4, 8)));
  space.save(`${folder}/11.avro`, captured([]));
  space.save(`${folder}/12.avro`, '');
  space.save(
    `${folder}/13.avro`,
    captured([8], { SystemProperties: system, Properties: { At: '2026-01-05T10:00:00.000Z' } }),
  );
  const { stderr } = await space.silt(['replay', 'landing/space', '--table', 't', '--batch-size', '2']);
  assert.match(stderr, /7 events stored, 2 skipped/);
  assert.doesNotMatch(stderr, /missing|gap|backfill/);
  assert.deepEqual(await values(space.lake, 'SELECT n FROM bronze.t ORDER BY _ingested_at, n'), [
    6,
    7,
    ...range(0, 6),
    8,
  ]);
  assert.deepEqual((await records(space.lake, 'silver.t'))[8], {
    n: 8,
    _partition_key: 'k',
    _property_At: '2026-01-05T10:00:00Z',
    _system_iothub_enqueuedtime: '2026-01-05T23:30:00Z',
  });
  assert.deepEqual(await values(space.lake, 'SELECT _enqueued_at FROM bronze.t WHERE n IN (0, 8) ORDER BY n'), [
    '2026-01-05T23:30:00Z',
    '2026-01-05T23:30:02.65Z',
  ]);
});

test('a partition is never guessed, hubs are never mixed, and damage costs only itself', async () => {
  const space = workspace();
  const replay = async (args, exits) => (await space.silt(['replay', ...args, '--table', 't'], { exits })).stderr;
  for (const hub of ['a', 'b']) space.save(`two/space/${hub}/0/2026/01/05/23/30/00.avro`, captured([0]));
  assert.match(await replay(['two'], 2), /several hubs: space\/a, space\/b/);
  space.save('moved/p=4/x.avro', captured([0, 1, 2]).subarray(0, -20));
  assert.match(await replay(['moved'], 2), /does not say which partition/);
  assert.match(await replay(['moved', '--capture-format', 'p={PartitionId}/x'], 1), /x.avro, block at byte \d+/);
  await replay([space.save('good', captured([0, 1, 2])), '--partition', '4']);
  assert.deepEqual(
    await query(space.lake, 'SELECT _partition, n FROM silver.t ORDER BY n'),
    range(0, 3).map((n) => ({ _partition: '4', n })),
  );
});

test('check reads a Capture file as its events, with their properties', async () => {
  const sample = save(tempFolder(), 'one.avro', captured([0, 1], { Properties: { kind: 'a' } }));
  const parts = { split: { by: '_property_kind' }, gold: { '{table}_n': { select: { n: 'n' } } } };
  const { mistakes, tables } = await findingsOf(parts, [sample]);
  assert.deepEqual([mistakes, tables.at(-1)], [[], { name: 'gold.t_a_n', rows: 2 }]);
});
