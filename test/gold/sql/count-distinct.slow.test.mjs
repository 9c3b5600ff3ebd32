import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { ANN, BO, erasing, failuresOf, traces } from '../../erase/traces.mjs';
import { check } from '../../support/arbitraries.mjs';
import { destinationOf, query, reopened, send, snapshotOf, values } from '../../support/lake.mjs';
import { assertSameRows, promoted } from '../../support/schedules.mjs';

const COUNTS = 'g, count(DISTINCT v) AS every, count(DISTINCT v) FILTER (n > 1) AS large, count(DISTINCT n) AS ns';
const FAMILIES = [
  [1, 2, 3, null],
  [7, '7', 7.5, '7.50', '007', 'x', '', true, 'true', null],
  [0, 0.5, 1e20, '1e+20', 2 ** 53, null],
  ['2026-01-05T10:00:00Z', '2026-01-05T11:00:00+01:00', '2026-01-06T10:00:00Z', 'soon', 0, null],
];

test('merged distinct counts equal recalculated ones, whatever comes, goes or drifts', async () => {
  const changeOf = (family) =>
    fc.record({
      id: fc.nat(5),
      op: fc.constantFrom('u', 'u', 'u', 'd'),
      g: fc.constantFrom('a', 'a', 'b', null),
      v: fc.constantFrom(...family),
      n: fc.nat(3),
    });
  const batchesOf = (family) =>
    fc
      .array(fc.array(changeOf(family), { minLength: 1, maxLength: 5 }), { minLength: 3, maxLength: 4 })
      .map((batches) => [[{ id: 9, op: 'u', g: 'c', v: family[0], n: 2 }], ...batches]);
  const property = fc.asyncProperty(fc.constantFrom(...FAMILIES).chain(batchesOf), async (batches) => {
    const destination = destinationOf({
      gold: {
        now: { changes: { key: 'id', operation: { column: 'op', upsert: ['u'], delete: ['d'] } } },
        merged: { sql: `SELECT ${COUNTS}, max(n) AS most FROM gold.now GROUP BY g` },
        // A median cannot be merged.
        recalculated: { sql: `SELECT ${COUNTS}, max(n) AS most, median(n) AS middle FROM gold.now GROUP BY g` },
      },
    });
    for (const [index, batch] of batches.entries()) {
      await send(destination, batch, { first: 10 * index });
      await promoted(destination);
      const expected = await query(destination.lake, 'SELECT * EXCLUDE (middle) FROM gold.recalculated');
      assertSameRows(await query(destination.lake, 'FROM gold.merged'), expected);
    }
  });
  await check(property, 6);
});

const PEOPLE = { gold: { g: { sql: 'SELECT count(DISTINCT email) AS people FROM silver.t' } } };
const listed = async ({ lake }) => [...(await snapshotOf(reopened(lake), 'gold.g/_distinct')).files.keys()];

test('a value that comes again rewrites no file of the stored values', async () => {
  const destination = destinationOf(PEOPLE);
  await send(destination, [{ email: ANN }, { email: BO }]);
  await promoted(destination);
  const before = await listed(destination);
  await send(destination, [{ email: ANN }], { first: 2 });
  await promoted(destination);
  assert.equal(before.length, 1);
  assert.deepEqual(await listed(destination), before);
  assert.deepEqual(await values(destination.lake, 'FROM gold.g'), [2]);
});

test('an erased value leaves the count, and a purge leaves no trace of it', async () => {
  const destination = destinationOf(PEOPLE);
  await send(destination, [{ email: ANN }, { email: BO }]);
  await promoted(destination);
  assert.ok((await traces(destination.lake, /ann.example/)).some((path) => path.includes('/_distinct/')));
  assert.deepEqual(failuresOf(await erasing(destination, 'email', ANN, { purge: true })), []);
  assert.deepEqual(await values(reopened(destination.lake), 'FROM gold.g'), [1]);
  assert.deepEqual(await traces(destination.lake, /ann.example/), []);
});

test('short periods are counted again, and store no values', async () => {
  const by = (period) => ({ sql: `SELECT ${period} AS p, count(DISTINCT n) AS ns FROM silver.t GROUP BY 1` });
  const gold = {
    minute: by("date_trunc('minute', _enqueued_at)"),
    bucket: by('time_bucket(INTERVAL 10 SECOND, _enqueued_at)'),
    text: by("time_bucket(INTERVAL '5 minutes', _enqueued_at)"),
    day: by('time_bucket(INTERVAL 1 DAY, _enqueued_at)'),
  };
  const destination = destinationOf({ gold });
  await send(destination, [{ n: 1 }]);
  await promoted(destination);
  const withValues = (await destination.lake.foldersOf('gold')).filter(({ hidden }) => hidden.includes('_distinct'));
  assert.deepEqual(
    withValues.map(({ name }) => name),
    ['day'],
  );
});
