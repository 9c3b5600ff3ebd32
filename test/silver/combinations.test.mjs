import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compactTable } from '../../dist/src/upkeep/compaction.js';
import { feed, problemsOf } from '../support/feed.mjs';
import { values } from '../support/lake.mjs';

test("a lone object in a list's place is read in the items' time zone", async () => {
  const silver = { explode: { lines: 'line' }, types: { line_at: { type: 'timestamp', timeZone: 'Europe/Paris' } } };
  const line = { at: '2026-01-05T10:00:00' };
  const { lake } = await feed({ silver }, [{ lines: [line] }, { lines: line }]);
  assert.deepEqual(await values(lake, 'SELECT DISTINCT line_at FROM silver.t'), ['2026-01-05T09:00:00Z']);
});

test('unique reports a key that it cannot see', async () => {
  const silver = { unique: { by: 'id', within: '1d' } };
  const { lake } = await feed({ silver }, [{ id: 7 }, { id: { $numberLong: '7' } }]);
  assert.equal((await problemsOf(lake, 'silver.t')).length, 1);
});

test('each zero keeps its sign in silver and through compaction', async () => {
  const zeros = Array.from({ length: 60 }, (_, index) => (index % 3 === 0 ? '-0.0' : '0.0'));
  const bodies = zeros.map((zero) => `{"x":${zero}}`);
  const { lake } = await feed({ silver: { add: { y: 'x * 2' } } }, [{ x: 0.5 }], bodies);
  await compactTable(lake.table('bronze', 't'), [], { deadline: Number.POSITIVE_INFINITY });
  for (const [name, table] of Object.entries({ x: 'bronze.t', y: 'silver.t' }))
    assert.deepEqual(await values(lake, `SELECT ${name}::VARCHAR FROM ${table} WHERE x = 0 ORDER BY _sequence`), zeros);
});
