import assert from 'node:assert/strict';
import { test } from 'node:test';
import { workspace } from '../support/cli.mjs';
import { destinationOf, filesFetched, query, range, send, values } from '../support/lake.mjs';
import { promoted } from '../support/schedules.mjs';

test('a query fetches only the files that it needs, and gives the same rows', async () => {
  const destination = destinationOf({ gold: { g: { partitionBy: [{ name: 'day', day: 'at' }] } } });
  for (const n of range(0, 4)) {
    await send(destination, [{ n, s: ['a', '\uFFFD', '😀', 'b'][n], at: `2026-01-0${n + 1}T10:00:00.000500Z` }], {
      first: n,
    });
    await promoted(destination);
  }
  const cases = {
    'n = 2': 1,
    '1 < t.n AND n <= 2': 2,
    'n IN (0, 3) OR n BETWEEN 9 AND 10': 2,
    "s > '\uFFFD'": 2,
    '"at" > TIMESTAMPTZ \'2026-01-04 10:00:00.0002+00\' - INTERVAL 1 DAY': 2,
    "day = '2026-01-02 23:00'": 1,
    "day >= TIMESTAMP '2026-01-03 12:00'": 2,
    "n = '0.6'": 4,
    "s = 'A' COLLATE NOCASE": 4,
    'NOT n = 2': 4,
    'n = 2 OR s IS NULL': 4,
    'n = 1 AND EXISTS (FROM gold.g)': 4,
  };
  for (const [condition, files] of Object.entries(cases)) {
    const expected = await values(destination.lake, `SELECT n FROM (FROM gold.g) t WHERE ${condition} ORDER BY n`);
    const fetched = await filesFetched(destination.lake, async (lake) =>
      assert.deepEqual(await values(lake, `SELECT n FROM gold.g t WHERE ${condition} ORDER BY n`), expected, condition),
    );
    assert.equal(fetched.size, files, condition);
  }
});

test('an earlier version can be read, by number or by time', async () => {
  const { silt, save, lake } = workspace();
  await silt(['ingest', save('a.json', { n: 1 }), '--table', 't']);
  const between = new Date();
  await silt(['ingest', save('b.json', { n: 2, more: true }), '--table', 't']);
  await silt(['maintain']);
  for (const asOf of [0, between]) assert.deepEqual(await query(lake, 'SELECT n FROM bronze.t', { asOf }), [{ n: 1 }]);
  assert.equal(
    (await silt(['query', 'SELECT sum(n) AS n FROM bronze.t', '--as-of', '1', '--format', 'csv'])).stdout,
    'n\n3\n',
  );
  assert.match(
    (await silt(['query', 'FROM bronze.t', '--as-of', '9'], { exits: 1 })).stderr,
    /no version 9. Its log has 0 to 2/,
  );
});
