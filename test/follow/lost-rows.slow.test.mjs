import assert from 'node:assert/strict';
import { test } from 'node:test';
import { scan } from '../../dist/src/delta/files/scan.js';
import { withSession } from '../../dist/src/engine/session.js';
import { recentForeignDeletes } from '../../dist/src/follow/foreign-deletes.js';
import { sourceAsOf } from '../../dist/src/follow/increment.js';
import { kindView } from '../../dist/src/lake/kind-view.js';
import { Kinds } from '../../dist/src/lake/kinds.js';
import { Report } from '../../dist/src/lake/report.js';
import { compactTable } from '../../dist/src/upkeep/compaction.js';
import { maintain } from '../../dist/src/upkeep/upkeep.js';
import { feed, problemsOf, promotedWarm } from '../support/feed.mjs';
import { reopened, send, snapshotOf, types, values } from '../support/lake.mjs';
import { changeRows } from '../support/other-engine.mjs';

const ns = (lake, table) => values(lake, `SELECT n FROM ${table} ORDER BY 1`);
const numbered = (...all) => all.map((n) => ({ n }));
const isRebuilt = async (lake, table) => (await snapshotOf(lake, table)).txn('silt:generation') !== undefined;

test('rows with volatile values are found without a rebuild', async () => {
  const gold = { seen: { select: { n: 'n', luck: 'random()' } }, recent: { where: "now() > '2020-01-01'" } };
  const silver = { explode: { items: 'item' }, add: { luck: 'random()', twice: 'v * 2' }, partitionBy: ['n'] };
  const destination = await feed({ silver, gold }, [
    { n: 1, v: 'x', items: [1, 2] },
    { n: 2, v: 1, items: [3, 4] },
    { n: 3, v: 'y', items: [5] },
  ]);
  const { lake } = destination;
  await changeRows(lake, 'bronze.t', 'n = 1');
  await changeRows(lake, 'bronze.t', 'n = 2', { n: 4 });
  await promotedWarm(destination);
  for (const table of ['silver.t', 'gold.seen', 'gold.recent'])
    assert.deepEqual([await ns(lake, table), await isRebuilt(lake, table)], [[3, 4, 4], false]);
  assert.deepEqual(await problemsOf(lake, 'silver.t'), ['2:twice:y']);
});

test('rows that cannot be found cause a rebuild, unless that would undo a change', async () => {
  const luck = { select: { luck: 'random()' } };
  const destination = await feed({ gold: { own: luck, shared: luck } }, numbered(1, 2, 3));
  const { lake } = destination;
  await changeRows(lake, 'gold.shared', 'true', { luck: 0 });
  await changeRows(lake, 'silver.t', 'n = 1');
  const { notices } = await promotedWarm(destination);
  assert.deepEqual(await values(lake, 'SELECT count(*) FROM gold.own'), [2]);
  assert.match([...notices].join(), /gold.shared may hold wrong results: the rows that came from deleted rows/);
  assert.equal(recentForeignDeletes('gold.own', await snapshotOf(lake, 'gold.own'), Date.now()).length, 1);
});

test('a row that is gone from bronze is deleted although silver has it changed or gone', async () => {
  const destination = await feed({}, numbered(1, 2, 3));
  const { lake } = destination;
  await changeRows(lake, 'silver.t', 'n = 1');
  await changeRows(lake, 'silver.t', 'n = 2', { n: 20 });
  await changeRows(lake, 'bronze.t', 'n < 3');
  assert.doesNotMatch([...(await promotedWarm(destination)).notices].join(), /wrong/);
  assert.deepEqual(await ns(lake, 'silver.t'), [3]);
});

test("Silt's own deletes do not keep a table from being rebuilt", async () => {
  const destination = await feed({}, numbered(1, 2));
  await changeRows(destination.lake, 'bronze.t', 'n = 1');
  await promotedWarm(destination);
  await send(destination, numbered(0.5), { first: 2 });
  await promotedWarm(destination);
  assert.equal((await types(destination.lake, 'silver.t')).n, 'double');
});

test('the verdict "late" stands', async () => {
  const at = (hour, n) => ({ at: `2026-01-05T${hour}:00:00Z`, n });
  const window = { time: 'at', size: '1h', watermark: '1h', late: 'divert' };
  const rows = [at(10, 1), at(20, 2), at(20, 3), at(11, 4), at(12, 5), { n: 6 }];
  const destination = await feed({ gold: { hours: { window, measures: { total: 'sum(n)' } } } }, rows);
  const { lake } = destination;
  await changeRows(lake, 'silver.t', 'n = 5');
  await changeRows(lake, 'silver.t', 'true', { n: 'n + 10' });
  await promotedWarm(destination);
  assert.deepEqual([await ns(lake, 'gold.hours_late'), await isRebuilt(lake, 'gold.hours_late')], [[14, 16], false]);
});

test('each kind of a split follows, whichever commits come between', async () => {
  const record = (type, n) => ({ type, n });
  const destination = await feed({ split: { by: 'type' } }, [
    record('a', 1),
    record('a', 2),
    record('b', 3),
    record('c', 4),
  ]);
  const { lake } = destination;
  const kinds = async () => [await ns(lake, 'silver.t_a'), await ns(lake, 'silver.t_b'), await ns(lake, 'silver.t_c')];
  await changeRows(lake, 'bronze.t', 'n = 3');
  await promotedWarm(destination);
  assert.deepEqual(await kinds(), [[1, 2], [], [4]]);
  for (const n of [1, 2]) {
    await changeRows(lake, 'bronze.t', `n = ${n}`, { n: 10 * n });
    await send(destination, [record('c', 4 + n)], { first: 3 + n });
  }
  await promotedWarm({ ...destination, lake: reopened(lake) });
  assert.deepEqual(await kinds(), [[10, 20], [], [4, 5, 6]]);
  assert.equal(await isRebuilt(lake, 'silver.t_a'), false);
  assert.equal((await snapshotOf(lake, 'silver.t')).exists, false);
});

test('a kind can be read as it was before a compaction', async () => {
  const batches = [1, 2].map((n) => ['a', 'b'].map((type) => ({ type, n })));
  const { lake } = await feed({ split: { by: 'type' } }, ...batches);
  const bronze = lake.table('bronze', 't');
  await compactTable(bronze, [], { deadline: Number.POSITIVE_INFINITY });
  const view = kindView(bronze, Kinds.of((await bronze.refresh()).columns).all[0].id);
  const first = await sourceAsOf(view, (await view.refresh()).freeze(), 0);
  const read = async (session) => session.rows(`SELECT n FROM (${(await scan(session, view, first)).sql})`);
  assert.deepEqual(await withSession(read), [{ n: 1n }]);
});

test('upkeep keeps a removed file until it is read, and looks after partial totals', async () => {
  const gold = { sums: { sql: 'SELECT n % 2 AS odd, sum(n) AS n FROM bronze.t GROUP BY 1' } };
  const destination = await feed({ gold }, numbered(1, 2), numbered(3, 4), numbered(5));
  const { lake } = destination;
  const configuration = { 'delta.deletedFileRetentionDuration': 'interval 0 seconds' };
  for (const table of await lake.allTables()) await table.commit(() => ({ operation: 'OPTIMIZE', configuration }));
  const removed = [];
  const upkeep = async () => {
    const report = new Report();
    await maintain(reopened(lake), report, { onRemoved: (path) => removed.push(path) });
    assert.deepEqual([...report.failures], []);
  };
  const isRemovedIn = (folder) => removed.some((path) => path.startsWith(`${folder}/part-`));
  await changeRows(lake, 'bronze.t', 'n = 1');
  await upkeep();
  assert.deepEqual([isRemovedIn('bronze/t'), isRemovedIn('gold/sums/_totals')], [false, true]);
  await promotedWarm(destination);
  assert.deepEqual([await ns(lake, 'gold.sums'), await isRebuilt(lake, 'silver.t')], [[6, 8], false]);
  await upkeep();
  assert.equal(isRemovedIn('bronze/t'), true);
});
