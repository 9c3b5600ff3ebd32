import assert from 'node:assert/strict';
import { test } from 'node:test';
import { oldestFirst } from '../../dist/src/delta/files/provenance.js';
import { mergeFiles } from '../../dist/src/delta/maintenance/compact.js';
import { promote } from '../../dist/src/promote/promote.js';
import { destinationOf, filesFetched, range, reopened, START, send, snapshotOf, values } from '../support/lake.mjs';
import { promoted } from '../support/schedules.mjs';

const HOUR = 3_600_000;
const BATCHES = 4;
const iso = (ms) => new Date(ms).toISOString();

async function withHistory(parts, batchAt) {
  const destination = destinationOf(parts);
  for (const index of range(0, BATCHES)) {
    await send(destination, batchAt(index), { first: 10 * index });
    await promoted(destination);
  }
  return destination;
}

/** How many of a table's present files are fetched to promote one more batch. */
async function oldFilesFetched(destination, table, batch) {
  const { files } = await snapshotOf(reopened(destination.lake), table);
  const old = [...files.keys()].map((path) => `${table.replace('.', '/')}/${path}`);
  await send(destination, batch, { first: 10 * BATCHES });
  const fetched = await filesFetched(destination.lake, async (lake) => {
    assert.deepEqual([...(await promote({ ...destination, lake })).failures], []);
  });
  assert.ok(fetched.size > 0);
  return old.filter((path) => fetched.has(path)).length;
}

/** As upkeep leaves a large table: several files, each made of a few. */
async function compactInPairs({ lake }, name) {
  const table = reopened(lake).table(...name.split('.'));
  const version = (await table.refresh()).freeze();
  const files = oldestFirst(version.files);
  for (let first = 0; first < files.length; first += 2) {
    const removes = files.slice(first, first + 2);
    const adds = await mergeFiles(table, version, removes);
    await table.commit(() => ({ operation: 'OPTIMIZE', adds, removes }));
  }
}

const operation = { column: 'op', upsert: ['u'], delete: ['d'] };
const padding = Object.fromEntries(range(0, 40).map((n) => [`c${n}`, n]));

test('wide change data reads no old file of silver', async () => {
  const batchAt = (n) => ['same', `new ${n}`].map((k) => ({ ...padding, op: 'u', k, v: n }));
  const gold = { g: { changes: { key: 'k', order: 'v', operation } } };
  const destination = await withHistory({ gold }, batchAt);
  assert.equal(await oldFilesFetched(destination, 'silver.t', batchAt(BATCHES)), 0);
  assert.deepEqual(await values(destination.lake, "SELECT v FROM gold.g WHERE k = 'same'"), [BATCHES]);
});

test('distinct counts for a day read no old file of silver', async () => {
  const batchAt = (n) => ['same', `new ${n}`].map((who) => ({ who, seen: iso(START + n) }));
  const gold = { g: { sql: 'SELECT seen::DATE AS day, count(DISTINCT who) AS people FROM silver.t GROUP BY 1' } };
  const destination = await withHistory({ gold }, batchAt);
  assert.equal(await oldFilesFetched(destination, 'silver.t', batchAt(BATCHES)), 0);
  assert.deepEqual(await values(destination.lake, 'SELECT people FROM gold.g'), [BATCHES + 2]);
});

for (const changes of [{}, { operation }, { operation, history: true }]) {
  test(`a clock at 1970 costs change data no old file of silver, with [${Object.keys(changes)}]`, async () => {
    const batchAt = (n) => [
      { op: 'u', k: 'right', at: iso(START + n * HOUR) },
      { op: 'u', k: `new ${n}`, at: iso(START + n * HOUR) },
      { op: 'u', k: 'wrong', at: iso(n * HOUR) },
    ];
    const gold = { g: { changes: { key: 'k', order: 'at', ...changes } } };
    const destination = await withHistory({ gold }, batchAt);
    assert.equal(await oldFilesFetched(destination, 'silver.t', batchAt(BATCHES)), 0);
    const latest = `SELECT max(epoch_ms("at")) FROM gold.g WHERE k = 'wrong'`;
    assert.deepEqual(await values(destination.lake, latest), [BATCHES * HOUR]);
  });
}

for (const from of ['silver', 'bronze']) {
  const source = `${from}.t`;

  for (const isCompacted of [false, true]) {
    const after = isCompacted ? ', after compaction' : '';

    for (const shape of [{ size: '1m' }, { gap: '1m' }]) {
      test(`a clock at 1970 costs ${shape.gap ? 'sessions' : 'windows'} no old file of ${from}${after}`, async () => {
        const batchAt = (n) => [{ at: iso(START + n * HOUR) }, { at: iso(n * HOUR) }];
        const gold = { g: { from, window: { time: 'at', ...shape }, measures: { n: 'count(*)' } } };
        const destination = await withHistory({ gold }, batchAt);
        if (isCompacted) await compactInPairs(destination, source);
        assert.equal(await oldFilesFetched(destination, source, batchAt(BATCHES)), 0);
        assert.deepEqual(await values(destination.lake, 'SELECT count(*) FROM gold.g'), [2 * BATCHES + 2]);
      });
    }
  }
}

for (const shape of [{ size: '1m' }, { gap: '1m' }]) {
  test(`a clock at 1970 costs ${shape.gap ? 'sessions' : 'windows'} no old file of their own`, async () => {
    const batchAt = (n) => [{ at: iso(START + n * HOUR) }, { at: iso(n * HOUR) }];
    const gold = { g: { window: { time: 'at', ...shape }, measures: { n: 'count(*)' } } };
    assert.equal(await oldFilesFetched(await withHistory({ gold }, batchAt), 'gold.g', batchAt(BATCHES)), 0);
  });
}

test('a long session is still found from its far end', async () => {
  const gold = { g: { window: { time: 'at', gap: '1h' }, measures: { n: 'count(*)' } } };
  const destination = destinationOf({ gold });
  const hours = (list) => list.map((hour) => ({ at: iso(START + hour * HOUR) }));
  for (const [index, batch] of [hours(range(0, 8)), hours([100]), hours([8])].entries()) {
    await send(destination, batch, { first: 10 * index });
    await promoted(destination);
  }
  assert.deepEqual(await values(destination.lake, 'SELECT n FROM gold.g ORDER BY window_start'), [9, 1]);
});
