import assert from 'node:assert/strict';
import { test } from 'node:test';
import { recentForeignDeletes } from '../../dist/src/follow/foreign-deletes.js';
import { compactTable } from '../../dist/src/upkeep/compaction.js';
import { feed, problemsOf, promotedWarm } from '../support/feed.mjs';
import { jsonLinesIn, send, snapshotOf, values } from '../support/lake.mjs';
import { changeRows } from '../support/other-engine.mjs';

const ns = (lake, table) => values(lake, `SELECT n FROM ${table} ORDER BY 1`);
const numbered = (...all) => all.map((n) => ({ n }));
const isRebuilt = async (lake, table) => (await snapshotOf(lake, table)).txn('silt:generation') !== undefined;

test('deletes and updates reach every row table, across a compaction, until it is empty', async () => {
  const destination = await feed(
    { silver: { jsonCopy: 'lines', expect: { small: 'n < 3' } }, gold: { odd: { select: { n: 'n % 2' } } } },
    numbered(1, 2, 3),
  );
  const { lake } = destination;
  await send(destination, numbered(4, 5), { first: 3 });
  await compactTable(lake.table('bronze', 't'), [], { deadline: Number.POSITIVE_INFINITY });
  await changeRows(lake, 'bronze.t', 'n IN (3, 4)');
  await changeRows(lake, 'bronze.t', 'n = 2', { n: 6 });
  const report = await promotedWarm(destination);
  assert.deepEqual(
    [await ns(lake, 'silver.t'), await ns(lake, 'gold.odd')],
    [
      [1, 5, 6],
      [0, 1, 1],
    ],
  );
  assert.deepEqual((await jsonLinesIn(lake, 'silver/lines')).map((line) => JSON.parse(line).n).sort(), [1, 5, 6]);
  assert.deepEqual(
    (await problemsOf(lake, 'silver.t')).map(([sequence]) => sequence),
    ['1', '4'],
  );
  assert.deepEqual([report.rows.get('silver.t'), report.rows.get('gold.odd')], [2, 0]);

  assert.deepEqual(
    report.noticeFindings.map(({ table }) => table),
    ['silver.t'],
  );
  const silver = await snapshotOf(lake, 'silver.t');
  assert.deepEqual(recentForeignDeletes('silver.t', silver, Date.now()), report.noticeFindings);
  assert.deepEqual(recentForeignDeletes('silver.t', silver, Date.now() + 3_600_000), []);

  await changeRows(lake, 'bronze.t', 'true');
  await promotedWarm(destination);
  assert.deepEqual(
    [await ns(lake, 'gold.odd'), await jsonLinesIn(lake, 'silver/lines'), await problemsOf(lake, 'silver.t')],
    [[], [], []],
  );
  for (const table of ['silver.t', 'gold.odd']) assert.equal(await isRebuilt(lake, table), false);
});

test('the verdicts of unique stand', async () => {
  const record = (id, n) => ({ id, n });
  const destination = await feed(
    { silver: { unique: { by: 'id', within: '1d' }, where: 'n <> 3', drop: ['_sequence'] } },
    [record('a', 1), record('a', 2), record('b', 3), record('b', 4), record('c', 5), record('c', 6), record('d', 7)],
  );
  const { lake } = destination;
  await changeRows(lake, 'bronze.t', 'n <= 4', { n: 'n + 10' });
  await changeRows(lake, 'bronze.t', 'n IN (5, 7)');
  await send(destination, [record('a', 8), record('d', 9)], { first: 7 });
  await promotedWarm(destination);
  assert.deepEqual(await ns(lake, 'silver.t'), [9, 11, 13]);
  await changeRows(lake, 'bronze.t', 'true', { n: 'n + 10' });
  await promotedWarm(destination);
  assert.deepEqual(await ns(lake, 'silver.t'), [19, 21, 23]);
});
