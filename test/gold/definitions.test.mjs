import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { promote } from '../../dist/src/promote/promote.js';
import { check } from '../support/arbitraries.mjs';
import { destinationOf, pipelineOf, query, send, snapshotOf, values } from '../support/lake.mjs';
import { assertSameRows, deliver, groupBy, promoted, schedules } from '../support/schedules.mjs';

test('a SQL table equals its query over all rows', async () => {
  const parts = { gold: { totals: { sql: 'SELECT k, count(*) AS n FROM silver.{table} GROUP BY k;' } } };
  const property = fc.asyncProperty(
    fc.array(fc.nat(3), { minLength: 1, maxLength: 20 }),
    schedules,
    async (keys, schedule) => {
      const lake = await deliver(
        parts,
        keys.map((k) => ({ k })),
        schedule,
      );
      assertSameRows(
        await query(lake, 'FROM gold.totals'),
        [...groupBy(keys, Number)].map(([k, { length: n }]) => ({ k, n })),
      );
    },
  );
  await check(property, 5);
});

test('a join waits for its inputs, follows each of them, and rests when neither changes', async () => {
  const facts = destinationOf({ gold: { named: { sql: 'SELECT name FROM silver.t JOIN silver.names USING (k)' } } });
  const names = destinationOf({ name: 'names' }, facts.lake);
  await send(facts, [{ k: 1 }, { k: 2 }]);
  assert.match([...(await promoted(facts)).waits.values()].join(), /gold.named waits.*silver.names/);
  for (const [first, name] of ['one', 'two'].entries()) {
    await send(names, [{ k: first + 1, name }], { first });
    await promoted(names);
    await promoted(facts);
  }
  await promoted(facts);
  assert.deepEqual(await values(facts.lake, 'FROM gold.named ORDER BY 1'), ['one', 'two']);
  assert.equal((await snapshotOf(facts.lake, 'gold.named')).version, 1);
});

test('a mistake in SQL names its table and expression, and stops no other table', async () => {
  const window = { time: '_enqueued_at', size: '1m' };
  const gold = {
    a: { window, measures: { ok: 'count(*)', total: 'sum(nn)' } },
    b: { window, measures: { plain: 'n + 1' } },
    c: { sql: 'SELECT nope FROM silver.t' },
    d: { window, groupBy: { g: 'n +' }, measures: { ok: 'count(*)' } },
    good: { window, measures: { total: 'sum(n)' } },
  };
  const destination = destinationOf({ gold });
  await send(destination, [{ n: 2 }]);
  const failures = [...(await promote(destination)).failures].sort();
  const expected = [
    /^gold.a: measures "total" names the column "nn".*Did you mean "n"/,
    /^gold.b: measures "plain", n \+ 1/,
    /^gold.c: sql, SELECT nope/,
    /^gold.d: groupBy "g"/,
  ];
  for (const [index, pattern] of expected.entries()) assert.match(failures[index], pattern);
  assert.deepEqual(await values(destination.lake, 'SELECT total FROM gold.good'), [2]);
});

test('a changed definition is named, and a rebuild replaces each table in one commit', async () => {
  const counting = (where) => ({
    gold: { w: { where, window: { time: '_enqueued_at', size: '1m' }, measures: { n: 'count(*)' } } },
  });
  const before = destinationOf(counting('n > 0'));
  await send(before, [{ n: 1 }, { n: 2 }]);
  await promoted(before);
  const after = destinationOf(counting('n > 1'), before.lake);
  await send(after, [{ n: 3 }, { n: 4 }], { first: 2 });
  assert.match([...(await promote(after)).failures].join(), /gold.w .* changed at "where".*silt rebuild/);
  assert.deepEqual(await values(after.lake, 'SELECT n FROM gold.w'), [2]);
  await promoted(after, { rebuild: true });
  assert.deepEqual(
    [await values(after.lake, 'SELECT n FROM gold.w'), (await snapshotOf(after.lake, 'gold.w')).version],
    [[3], 1],
  );
});

test('parts that cannot hold together are refused', () => {
  const measures = { n: 'count(*)' };
  const cases = [
    [{ window: { time: 't' }, measures }, /either "size"/],
    [{ window: { time: 't', size: '1m', hop: '2m' }, measures }, /in no window/],
    [{ window: { time: 't', size: '1m', late: 'divert' }, measures }, /needs "watermark"/],
    [{ sql: 'SELECT 1', where: 'true' }, /"where" does not go with "sql"/],
    [{ anomalies: { model: 'missing.json', distance: 1 } }, /Cannot read missing.json/],
    [
      { anomalies: { model: { version: 1, kind: 'kmeans', features: ['x'], centres: [[1]] }, clusters: [1] } },
      /clusters are 0 to 0/,
    ],
  ];
  for (const [g, message] of cases) assert.throws(() => pipelineOf({ gold: { g } }), message);
});
