import assert from 'node:assert/strict';
import { test } from 'node:test';
import { workspace } from '../support/cli.mjs';
import { query } from '../support/lake.mjs';

const LINES = String.raw`{"id":9007199254740993,"amount":"12345678901234567890.123456789","x":0.1,"ok":true,"at":"2026-01-05T10:00:00.123456Z","day":"2026-01-05","a/b~":"é\n,\"amount\":1","0":[1],"line":"l","share":"0.25"}
{"id":-1,"a/b~":",\"amount\":7"}`;
const types = { amount: 'decimal(38,9)', day: 'date', share: 'decimal(3,2)' };

test('JSON Lines gives the rows and types that Delta does, to queries and to SQL tables', async () => {
  const answers = [];
  for (const [table, silver] of [
    ['t', {}],
    ['t', { format: 'jsonl', partitionBy: ['ok'] }],
    ['copy', { jsonCopy: 'copy' }],
  ]) {
    const { silt, save } = workspace();
    const gold = { g: { sql: `SELECT sum(amount) AS amount, max(id) AS id FROM silver.${table}` } };
    const pipeline = save('p.json', { version: 1, name: 't', silver: { types, ...silver }, gold });
    await silt(['ingest', save('a.jsonl', LINES), '--pipeline', pipeline]);
    const rows = `SELECT * EXCLUDE (_file, _ingested_at) FROM silver.${table}`;
    const sql = `SELECT *, typeof(r) AS types, (SELECT g::VARCHAR FROM gold.g g) AS gold FROM (${rows}) r ORDER BY id`;
    answers.push((await silt(['query', sql, '--format', 'csv'])).stdout);
  }
  assert.match(answers[0], /9007199254740993,12345678901234567890\.123456789/);
  assert.deepEqual(answers.slice(1), [answers[0], answers[0]]);
});

test('tables whose names differ only by case are never taken for each other', async (context) => {
  const { silt, save, lake } = workspace();
  await silt(['ingest', save('a.json', { n: 1 }), '--table', 'Orders']);
  assert.deepEqual(await query(lake, 'SELECT a.n FROM silver.orders a, silver.ORDERS b'), [{ n: 1 }]);
  await silt(['ingest', save('b.json', { n: 2 }), '--table', 'orders']);
  if ((await lake.tableNames('silver')).length < 2) return context.skip('the file system ignores case');
  assert.deepEqual(await query(lake, 'SELECT n FROM silver.Orders'), [{ n: 1 }]);
  assert.deepEqual(await query(lake, 'SELECT n FROM silver.orders'), [{ n: 2 }]);
  await assert.rejects(query(lake, 'FROM silver.ORDERS'), /could be silver.Orders or silver.orders/);
  await assert.rejects(query(lake, 'FROM silver.Orders a, silver.orders b'), /differ only by case/);
});
