import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DuckDBConnection } from '@duckdb/node-api';
import { feed } from '../../support/feed.mjs';
import { query, values } from '../../support/lake.mjs';

test('nested choices among drifted values give SQL of a size that DuckDB can plan', async (t) => {
  const run = t.mock.method(DuckDBConnection.prototype, 'run');
  const cleaned = "coalesce(nullif(nullif(nullif(a, 'n/a'), ''), 'null'), b)";
  const sql = `SELECT ${cleaned} AS v, count(DISTINCT id) AS n FROM silver.t GROUP BY 1`;
  const { lake } = await feed(
    { silver: { add: { v: cleaned } }, gold: { g: { sql } } },
    [
      { id: 1, a: 7, b: 'x' },
      { id: 2, a: 'n/a', b: 7 },
      { id: 3, a: 'many', b: 1 },
    ],
    [
      { id: 4, a: '7', b: 2 },
      { id: 5, a: '', b: 'x' },
    ],
  );
  assert.deepEqual(await values(lake, 'SELECT v FROM silver.t ORDER BY id'), ['7', '7', 'many', '7', 'x']);
  assert.deepEqual(await query(lake, 'FROM gold.g ORDER BY v'), [
    { v: '7', n: 3 },
    { v: 'many', n: 1 },
    { v: 'x', n: 1 },
  ]);
  const longest = Math.max(...run.mock.calls.map((call) => call.arguments[0].length));
  assert.ok(longest > 1000 && longest < 200_000, `the longest statement has ${longest} characters`);
});
