import assert from 'node:assert/strict';
import { test } from 'node:test';
import { feed, problemsOf, promotedWarm } from '../support/feed.mjs';
import { filesFetched, pipelineOf, query, send, snapshotOf, values } from '../support/lake.mjs';
import { changeRows } from '../support/other-engine.mjs';

const at = (minute, day = 5) => new Date(Date.UTC(2026, 0, day, 10, minute)).toISOString();
const rowsOf = async (lake, sql) => (await query(lake, sql)).map(Object.values);
const pathsOf = async (lake, table) => [...(await snapshotOf(lake, table)).files.keys()];
const SUMS = { n: 'count(*)', total: 'sum(v)', most: 'max(v)', mean: 'round(avg(v) FILTER (v < 50), 1)' };

/** Makes each change to silver as another engine would, and then promotes. A change has the arguments of `changeRows`. */
async function rewrite(destination, ...changes) {
  for (const [where, set] of changes) await changeRows(destination.lake, 'silver.t', where, set);
  return promotedWarm(destination);
}

test('windows follow deletes and updates, and leave alone what has not changed', async () => {
  const gold = {
    merged: { window: { time: 'at', size: '1d', watermark: '1m' }, groupBy: { g: 'g' }, measures: SUMS },
    short: { window: { time: 'at', size: '10m', hop: '5m' }, measures: { n: 'count(*)' } },
    runs: {
      window: { time: 'at', gap: '5m' },
      measures: { n: 'count(*)', fails: "if(count(*) = 4, error('four'), 1)" },
    },
  };
  const destination = await feed(
    { gold },
    [
      { id: 1, at: at(0), v: 1, g: null },
      { id: 2, at: at(4), v: 90, g: null },
      { id: 3, at: at(0, 4), v: 7, g: 'a' },
      { id: 4, at: 'never', v: 1 },
      { id: 5, at: 'soon', v: 1 },
    ],
    [
      { id: 6, at: at(8), v: 2, g: null },
      { id: 7, at: at(1), v: 4, g: null },
    ],
  );
  const { lake } = destination;
  assert.equal((await problemsOf(lake, 'gold.runs')).length, 3);
  const report = await rewrite(destination, ['id IN (2, 3, 4)'], ['id = 7', { v: '5' }]);
  assert.equal(report.late, 0);
  assert.deepEqual(await rowsOf(lake, 'SELECT g, n, total, most, mean FROM gold.merged'), [[null, 3, 8, 5, 2.7]]);
  assert.deepEqual(await values(lake, 'SELECT n FROM gold.short ORDER BY window_start'), [2, 3, 1]);
  assert.deepEqual(await values(lake, 'SELECT n FROM gold.runs ORDER BY window_start'), [2, 1]);
  for (const table of Object.keys(gold)) assert.deepEqual(await problemsOf(lake, `gold.${table}`), ['4:window:soon']);

  const files = () =>
    Promise.all(['merged', 'short', 'runs', 'runs_problems'].map((name) => pathsOf(lake, `gold.${name}`)));
  const before = await files();
  await rewrite(destination, ['true', { id: 'id + 10' }]);
  assert.deepEqual(await files(), before);
});

test('a row stays late or on time when it is updated, and a deleted late row is not subtracted', async () => {
  const gold = { w: { window: { time: 'at', size: '1d', watermark: '1m', late: 'divert' }, measures: SUMS } };
  const row = (minute, v) => ({ at: at(minute), v });
  const destination = await feed({ gold }, [row(0, 1), row(30, 2), row(31, 4)], [row(1, 8), row(2, 16)]);
  await rewrite(destination, ['v IN (4, 8)'], ['true', { v: 'v * 10' }]);
  assert.deepEqual(await rowsOf(destination.lake, 'SELECT n, total FROM gold.w'), [[2, 30]]);
  assert.deepEqual(await values(destination.lake, 'SELECT v FROM gold.w_late'), [160]);
});

test('each item of an updated list keeps its own verdict', async () => {
  const window = { time: 'item_at', size: '1d', watermark: '1m', late: 'divert' };
  const parts = { silver: { explode: { items: 'item' } }, gold: { w: { window, measures: { total: 'sum(item_v)' } } } };
  const item = (minute, v) => ({ at: at(minute), v });
  const records = [{ items: [item(30, 1)] }, { items: [item(31, 2)] }, { items: [item(1, 4), item(32, 8)] }];
  const destination = await feed(parts, records);
  await rewrite(destination, ['_sequence = 2', { item_v: 'item_v * 10' }]);
  assert.deepEqual(await values(destination.lake, 'SELECT total FROM gold.w'), [83]);
  assert.deepEqual(await values(destination.lake, 'SELECT item_v FROM gold.w_late'), [40]);
  assert.equal((await snapshotOf(destination.lake, 'gold.w_late')).txn('silt:replaced'), undefined, 'it was rebuilt');
});

test('a long window of sums reads its input again only after a step that kept no totals', async () => {
  const gold = { w: { window: { time: 'at', size: '1d' }, measures: SUMS } };
  const destination = await feed({ gold }, [{ at: at(0), v: 1 }]);
  const { lake } = destination;
  const oldFilesRead = async (first, v) => {
    const old = await pathsOf(lake, 'silver.t');
    await send(destination, [{ at: at(first), v }], { first });
    const fetched = await filesFetched(lake, (watched) => promotedWarm({ ...destination, lake: watched }));
    return old.filter((path) => fetched.has(`silver/t/${path}`)).length;
  };
  assert.equal(await oldFilesRead(1, 2), 0);

  // The position moves on without the totals, as it does in a step of release 0.1.0.
  await send(destination, [{ at: at(2), v: 4 }], { first: 2 });
  await promotedWarm({ ...destination, pipeline: pipelineOf({}) });
  const txns = new Map([['silt:from:silver/t', (await snapshotOf(lake, 'silver.t')).version]]);
  await lake.table('gold', 'w').commit(() => ({ operation: 'WRITE', txns }));
  assert.deepEqual([await oldFilesRead(3, 8), await oldFilesRead(4, 16)], [3, 0]);
  assert.deepEqual(await rowsOf(lake, 'SELECT n, total, most, mean FROM gold.w'), [[5, 31, 16, 6.2]]);
});

test('a key falls back to its earlier change, and tables follow its current row', async () => {
  const operation = { column: 'op', upsert: ['u'], delete: ['d'], truncate: ['t'] };
  const changes = { key: 'k', order: 'n', row: 'after', operation };
  const gold = {
    now: { changes },
    past: { changes: { ...changes, history: true } },
    daily: { from: 'gold.now', window: { time: 'at', size: '1d' }, measures: SUMS },
    largest: { from: 'gold.now', changes: { key: 'at', order: 'v' } },
  };
  const change = (n, k, v, op = 'u') => ({ n, op, after: { k, v, at: at(0) } });
  const destination = await feed(
    { gold },
    [change(1, 'z', 30), { n: 2, op: 't' }, change(3, 'a', 1), change(4, 'b', 2), change(5, 'c', 0, '?')],
    [change(6, 'a', 9), change(7, 'c', 3)],
  );
  const { lake } = destination;
  const results = async () => [
    await values(lake, 'SELECT k || v FROM gold.now ORDER BY k'),
    await values(lake, 'SELECT k || v FROM gold.past WHERE is_current ORDER BY k'),
    await values(lake, 'SELECT total FROM gold.daily UNION ALL SELECT v FROM gold.largest'),
  ];
  assert.equal((await problemsOf(lake, 'gold.now')).length, 1);
  await rewrite(destination, ['n IN (4, 5, 6)']);
  assert.deepEqual(await results(), [
    ['a1', 'c3'],
    ['a1', 'c3'],
    [4, 3],
  ]);
  assert.deepEqual(await problemsOf(lake, 'gold.now'), []);

  const before = await pathsOf(lake, 'gold.now');
  await send(destination, [change(8, 'a', 1)], { first: 7 });
  await promotedWarm(destination);
  assert.deepEqual(await pathsOf(lake, 'gold.now'), before);

  await rewrite(destination, ['n = 2']);
  assert.deepEqual(await results(), [
    ['a1', 'c3', 'z30'],
    ['a1', 'c3', 'z30'],
    [34, 30],
  ]);
});

test('a measure that fails for one window keeps its value in the others', async () => {
  const measures = { checked: "if(count(*) = 2, error('two'), 1)" };
  const gold = { w: { window: { time: 'at', size: '1d' }, measures } };
  const { lake } = await feed({ gold }, [{ at: at(0, 4) }, { at: at(0) }, { at: at(1) }]);
  assert.deepEqual(await values(lake, 'SELECT checked FROM gold.w ORDER BY window_start'), [1, null]);
});
