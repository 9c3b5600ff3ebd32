import assert from 'node:assert/strict';
import { test } from 'node:test';
import { withSession } from '../../dist/src/engine/session.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { Report } from '../../dist/src/lake/report.js';
import { maintain } from '../../dist/src/upkeep/upkeep.js';
import { destinationOf, range, send } from '../support/lake.mjs';

/** Upkeep by a new process, past every retention. Gives its failures, and the data files that are left. */
async function upkeepLater({ store, clock }) {
  const report = new Report();
  await maintain(new Lake(store, { ...clock, now: () => Date.now() + 40 * 86_400_000 }), report);
  const left = (await store.list('bronze/t')).filter(({ path }) => path.includes('/part-'));
  return { failures: [...report.failures].join(), left: left.length };
}

test('a checkpoint that is damaged near its end costs no data file', async () => {
  const destination = destinationOf();
  const { lake } = destination;
  await send(destination, [{ n: 1 }]);
  const txns = new Map(range(0, 70_000).map((n) => [`other:${String(n).padStart(24, '0')}`, n]));
  await lake.table('bronze', 't').commit(() => ({ operation: 'WRITE', txns }));
  await maintain(lake, new Report());

  const path = 'bronze/t/_delta_log/00000000000000000001.checkpoint.parquet';
  const file = await lake.store.localize(path);
  const pages = `SELECT max(coalesce(dictionary_page_offset, data_page_offset))::INT AS at FROM parquet_metadata('${file}') WHERE path_in_schema = 'add, path'`;
  const { at } = await withSession((session) => session.row(pages));
  await lake.store.write(path, (await lake.store.read(path)).fill(0xff, at, at + 8));
  const { failures, left } = await upkeepLater(lake);
  assert.match(failures, /not a whole Delta checkpoint/);
  assert.equal(left, 1);
});

test('nothing is deleted from a table whose log names a file that is not there', async () => {
  const destination = destinationOf();
  const { lake } = destination;
  await send(destination, [{ n: 1 }]);
  const commit = 'bronze/t/_delta_log/00000000000000000000.json';
  await lake.store.write(commit, Buffer.from((await lake.store.read(commit)).toString().replace('"part-', '"pbrt-')));
  const { failures, left } = await upkeepLater(lake);
  assert.match(failures, /which is not there/);
  assert.equal(left, 1);
});
