import assert from 'node:assert/strict';
import { test } from 'node:test';
import { promote } from '../../dist/src/promote/promote.js';
import { compactTable } from '../../dist/src/upkeep/compaction.js';
import { destinationOf, filesFetched, range, START, send, values } from '../support/lake.mjs';
import { inStepsOf, promoted } from '../support/schedules.mjs';

const MINUTE = 60_000;
const uniqueBy = (by, more) => destinationOf({ silver: { unique: { by, within: '10m' }, ...more } });
const kept = ({ lake }) => values(lake, 'SELECT _sequence FROM silver.t ORDER BY 1');

/** Each arrival is a minute and a record. Gives how many were repeats. */
async function arrive(destination, arrivals, first = 0) {
  const times = arrivals.map(([minute]) => START + minute * MINUTE);
  const bodies = arrivals.map(([, body]) => body);
  await send(destination, bodies, { first, times });
  return (await promoted(destination)).repeats;
}

/** In one batch, one by one, and in a rebuild of many steps. */
async function assertKeeps(by, arrivals, expected, more) {
  const atOnce = uniqueBy(by, more);
  await arrive(atOnce, arrivals);
  assert.deepEqual(await kept(atOnce), expected);

  const singly = uniqueBy(by, more);
  for (const [index, arrival] of arrivals.entries()) await arrive(singly, [arrival], index);
  assert.deepEqual(await kept(singly), expected);
  await inStepsOf(2, () => promoted(singly, { rebuild: true }));
  assert.deepEqual(await kept(singly), expected);
}

const together = (bodies) => bodies.map((body) => [0, body]);

test('"within" counts from the record that was kept, not from its repeats', () =>
  assertKeeps(
    'id',
    [0, 6, 10, 12, 21, 23].map((minute) => [minute, { id: 'a' }]),
    [0, 3, 5],
  ));

test('a null key is no duplicate', () =>
  assertKeeps('id', together([{ n: 1 }, { id: null, n: 1 }, { id: '' }, { id: '' }, { n: 1 }]), [0, 1, 2, 4]));

test('a key is the same as a number and as text, also after whole numbers fold', () =>
  assertKeeps('id', together([{ id: 7 }, { id: 0.5 }, { id: 7 }, { id: '7' }, { id: '07' }]), [0, 1, 4]));

test('a key of several fields needs them all, and keeps them apart', () => {
  const pairs = [
    ['x,y', 'z'],
    ['x', 'y,z'],
    ['x', 'y,z'],
    ['x', null],
    ['x', null],
  ];
  return assertKeeps(['a', 'b'], together(pairs.map(([a, b]) => ({ a, b }))), [0, 1, 3, 4]);
});

test('a record that "where" leaves out is still the first of its key', () => {
  const bodies = [
    { id: 1, n: 0 },
    { id: 1, n: 1 },
    { id: 2, n: 1 },
  ];
  return assertKeeps('id', together(bodies), [2], { where: 'n > 0', drop: ['id'] });
});

test('keys hold through compaction', async () => {
  const destination = uniqueBy('id');
  const { lake } = destination;
  for (const id of range(0, 3)) await arrive(destination, [[id, { id }]], id);
  for (const table of [lake.table('bronze', 't'), lake.table('silver', 't'), lake.table('silver', 't/_keys')])
    assert.deepEqual(await compactTable(table, [], { deadline: Infinity }), { before: 3, after: 1 });
  const again = range(0, 3).map((id) => [11, { id }]);
  assert.equal(await arrive(destination, again, 3), 2);
  assert.deepEqual(await kept(destination), [0, 1, 2, 3]);
  await promoted(destination, { rebuild: true });
  assert.deepEqual(await kept(destination), [0, 1, 2, 3]);
});

test('keys outside "within" are not fetched', async () => {
  const destination = uniqueBy('id');
  for (const id of range(0, 5)) await arrive(destination, [[60 * id, { id }]], id);
  await send(destination, [{ id: 4 }, { id: 0 }], { first: 5, start: START + 245 * MINUTE });
  const fetched = await filesFetched(destination.lake, (lake) => promote({ ...destination, lake }));
  assert.equal([...fetched].filter((path) => path.includes('/_keys/')).length, 1);
  assert.deepEqual(await kept(destination), [0, 1, 2, 3, 4, 6]);
});
