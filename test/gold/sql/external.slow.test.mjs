import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { column } from '../../../dist/src/delta/columns.js';
import { REPLACED_AT } from '../../../dist/src/lake/replace.js';
import { Monitor } from '../../../dist/src/monitor/monitor.js';
import { renderPage } from '../../../dist/src/monitor/page/page.js';
import { readStatus } from '../../../dist/src/monitor/status.js';
import { destinationsOf, promote } from '../../../dist/src/promote/promote.js';
import { ExternalStore, parseAddress, settingsFor } from '../../../dist/src/storage/external-store.js';
import { FolderStore } from '../../../dist/src/storage/folder-store.js';
import { TOWN_COLUMNS, townRows, writeAsOwner } from '../../support/external.mjs';
import { pipelineOf, query, reopened, send, snapshotOf, tempFolder, tempLake } from '../../support/lake.mjs';
import { assertSameRows } from '../../support/schedules.mjs';

const TOTALS = 'SELECT town, sum(id) AS total FROM external.towns GROUP BY town';

/** A pipeline of one SQL table, in a process that stays warm. */
function following(sql = TOTALS) {
  const [folder, lake] = [tempFolder(), tempLake()];
  const store = new FolderStore(folder);
  const status = () => readStatus(lake, new Monitor(lake.store.description, {}), []);
  return {
    lake,
    store,
    status,
    path: (name) => join(folder, name),
    write: (rows, options, root = 'towns') => writeAsOwner(store, root, { rows: townRows(rows), ...options }),
    health: async () => (await status()).pipelines[0].health,
    /** Promotes, compares the table with a fresh calculation, and gives the causes of any full refreshes. */
    async catchUp(root = 'towns') {
      const pipeline = pipelineOf({ external: { towns: join(folder, root) }, gold: { g: { sql } } });
      const report = await promote((await destinationsOf(lake, [pipeline]))[0]);
      assert.deepEqual([...report.failures], []);
      assertSameRows(await query(lake, 'FROM gold.g'), await query(reopened(lake), sql, pipeline.definition));
      return report.noticeFindings.map(({ code, args }) => args.change ?? code);
    },
  };
}

test('appends, deletes and new columns are followed incrementally, and status shows them until then', async () => {
  const { lake, store, write, catchUp, health, status } = following();
  await write([[1, 'Ely']]);
  await catchUp();
  await write([[2, 'Ely']]);
  assert.equal(await health(), 'attention');
  assert.match(renderPage(await status()), /external\.towns has changed, and gold\.g is 1 commit behind/);
  assert.deepEqual(await catchUp(), []);
  await write([[4, 'York']], { overwrites: true });
  await writeAsOwner(store, 'towns', { columns: [...TOWN_COLUMNS, column('size', 'long')] });
  assert.deepEqual(await catchUp(), []);
  assert.deepEqual(await query(lake, 'FROM gold.g'), [{ town: 'York', total: 4 }]);
  assert.equal((await snapshotOf(lake, 'gold.g')).txn(REPLACED_AT), undefined);
  assert.equal(await health(), 'healthy');
});

test('whatever breaks the history of an external table gives a full refresh, and says so', async () => {
  const { store, path, write, catchUp, health, status } = following();
  const refreshes = async (cause) => {
    assert.equal(await health(), 'attention');
    assert.deepEqual(await catchUp(), [cause]);
    assert.equal(await health(), 'healthy');
  };
  await write([[1, 'Ely']]);
  cpSync(path('towns'), path('backup'), { recursive: true });
  await catchUp();
  for (const file of await write([[2, 'Hull']], { overwrites: true })) await store.remove(file);
  await refreshes('cleaned');

  // It has the same id and the same version again, and other rows.
  rmSync(path('towns'), { recursive: true });
  assert.match((await status()).pipelines[0].problems[0], /no telling .* external\.towns is not there/);
  cpSync(path('backup'), path('towns'), { recursive: true });
  await write([[4, 'York']]);
  await refreshes('replaced');

  rmSync(path('towns'), { recursive: true });
  for (const id of [8, 16, 32]) await write([[id, 'Bath']]);
  await refreshes('replaced');

  await writeAsOwner(store, 'towns', { columns: [column('id', 'decimal(20,0)'), TOWN_COLUMNS[1]] });
  await refreshes('replaced');

  assert.deepEqual(await catchUp('backup'), ['moved']);
  assert.deepEqual(await catchUp('towns'), ['moved']);
});

test('nested columns and names with spaces can be read', async () => {
  const sql = 'SELECT "home town".name AS town, sum(len(tags)) AS tags FROM external.towns GROUP BY ALL';
  const { lake, store, catchUp } = following(sql);
  const columns = [
    column('home town', { type: 'struct', fields: [column('name', 'string')] }),
    column('tags', { type: 'array', elementType: 'string', containsNull: true }),
  ];
  for (const [name, overwrites] of [['Ely'], ['York', true], ['York']]) {
    const rows = { columns, sql: `SELECT {name: '${name}'} AS "home town", ['a', 'b'] AS tags` };
    await writeAsOwner(store, 'towns', { rows, overwrites });
    assert.deepEqual(await catchUp(), []);
  }
  assert.deepEqual(await query(lake, 'FROM gold.g'), [{ town: 'York', tags: 4 }]);
});

test('a change is followed while every kind of a split is idle', async () => {
  const { lake, path, write } = following();
  const each = 'SELECT town FROM silver.{table} JOIN external.towns USING (id)';
  await write([[1, 'Ely']]);
  for (const [name, table, sql] of [
    ['{table}_g', 'a_x_g', each],
    ['g', 'g', TOTALS],
  ]) {
    const parts = {
      name: table[0],
      split: { by: 'kind' },
      external: { towns: path('towns') },
      gold: { [name]: { sql } },
    };
    const destination = { lake, pipeline: pipelineOf(parts), table: parts.name };
    await send(destination, [{ kind: 'x', id: 1 }]);
    await promote(destination);
    await write([[1, table]], { overwrites: true });
    await promote(destination);
    assert.deepEqual(await query(lake, `SELECT town FROM gold.${table}`), [{ town: table }]);
  }
});

test('the store of an external table refuses every write', async () => {
  const store = new ExternalStore(tempFolder(), 'root', {});
  for (const method of ['create', 'write', 'upload', 'move', 'remove', 'removeEmptyFolders'])
    await assert.rejects(store[method]('root/x', Buffer.from('x')), /only reads/);
});

test("an address is read at its Blob endpoint, and only its own account gets the lake's key", () => {
  const address = parseAddress('abfss://Sales@onelake.dfs.fabric.microsoft.com/My%20Shop.Lakehouse/Tables/towns/');
  assert.equal(address.path, 'Sales/My Shop.Lakehouse/Tables/towns');
  assert.deepEqual(settingsFor(address, { SILT_STORAGE: 'AccountName=a;AccountKey=k', SILT_STORAGE__clientId: 'c' }), {
    SILT_STORAGE__clientId: 'c',
    SILT_STORAGE__blobServiceUri: 'https://onelake.blob.fabric.microsoft.com',
  });
  for (const location of ['abfss://c@a.dfs.example.com/t', 's3://bucket/t', 'abfss://a.dfs.core.windows.net/c/t'])
    assert.throws(() => pipelineOf({ external: { towns: location } }), /at external\.towns: give a folder/);
});
