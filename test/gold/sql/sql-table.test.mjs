import assert from 'node:assert/strict';
import { test } from 'node:test';
import { promote } from '../../../dist/src/promote/promote.js';
import { eachWay, feed, problemsOf } from '../../support/feed.mjs';
import { destinationOf, query, records, send, types } from '../../support/lake.mjs';
import { assertSameRows } from '../../support/schedules.mjs';

const BODIES = [
  { shop: 7, amount: 9 },
  { shop: '7', amount: '10' },
  { shop: 'A', amount: 'n/a' },
  { shop: 'A', amount: 2.5 },
];
const BAD = ['2:sql:n/a'];

for (const [sql, rows, problems = []] of [
  [
    'SELECT shop, sum(amount) AS s FROM silver.t GROUP BY shop',
    [
      { shop: '7', s: 19 },
      { shop: 'A', s: 2.5 },
    ],
    BAD,
  ],
  ['SELECT max(amount) FROM silver.t', [{ max_amount_: 10 }], BAD],
  ["SELECT sum(amount) AS s FROM silver.t WHERE shop <> 'A'", [{ s: 19 }]],
  ['SELECT sum(try_cast(amount AS DOUBLE)) AS s FROM silver.t', [{ s: 21.5 }]],
  ['SELECT sum(amount::DOUBLE) AS s FROM silver.t', [{ s: 21.5 }], BAD],
  [
    'SELECT shop, sum(amount::DOUBLE * 2) AS s FROM silver.t GROUP BY ALL',
    [
      { shop: '7', s: 38 },
      { shop: 'A', s: 5 },
    ],
    BAD,
  ],
  [
    'SELECT amount::INT AS a, count(*) AS n FROM silver.t WHERE _sequence < 3 GROUP BY 1',
    [
      { a: 9, n: 1 },
      { a: 10, n: 1 },
      { a: null, n: 1 },
    ],
    BAD,
  ],
  ['SELECT DISTINCT shop FROM silver.t', [{ shop: '7' }, { shop: 'A' }]],
  ['SELECT count(*) AS n FROM silver.t x WHERE x.amount > 9', [{ n: 1 }], BAD],
  ['SELECT _sequence FROM silver.t ORDER BY amount DESC LIMIT 1', [{ _sequence: 1 }], BAD],
  ['WITH a AS (SELECT amount AS v FROM silver.t), b AS (FROM a) SELECT sum(v) AS s FROM b', [{ s: 21.5 }], ['sql:n/a']],
  ['SELECT sum(amount) AS s FROM (SELECT avg(amount) AS amount FROM silver.t GROUP BY shop)', [{ s: 12 }], BAD],
  [
    'SELECT shop, sum(amount) AS amount FROM silver.t GROUP BY shop HAVING sum(amount) > 3 ORDER BY amount',
    [{ shop: '7', amount: 19 }],
    BAD,
  ],
  ['SELECT count(*) AS n FROM silver.t a JOIN bronze.t b USING (shop)', [{ n: 8 }]],
  ['SELECT count(*) AS n FROM silver.t a JOIN silver.t b ON a.amount < b.amount', [{ n: 3 }], BAD],
  [
    'SELECT _sequence FROM silver.t a WHERE amount = (SELECT max(amount) FROM silver.t b WHERE b.shop = a.shop)',
    [{ _sequence: 1 }, { _sequence: 3 }],
    BAD,
  ],
  [
    'SELECT _sequence FROM silver.t QUALIFY row_number() OVER (PARTITION BY shop ORDER BY amount DESC) = 1',
    [{ _sequence: 1 }, { _sequence: 3 }],
    BAD,
  ],
  [
    'SELECT _sequence FROM silver.t JOIN (SELECT max(amount) AS top FROM silver.t) ON amount = top',
    [{ _sequence: 1 }],
    BAD,
  ],
  ['SELECT count(*) AS n FROM silver.t WHERE shop IN (SELECT shop FROM silver.t WHERE _sequence = 0)', [{ n: 2 }]],
  ['SELECT to_timestamp(1767607200000) AS at', [{ at: null }], ['at:57983-03-30 16:00:00+00']],
]) {
  test(sql, async () => {
    for (const lake of await eachWay({ gold: { g: { sql } } }, BODIES)) {
      assertSameRows(await query(lake, 'FROM gold.g'), rows);
      assert.deepEqual(await problemsOf(lake, 'gold.g'), problems);
    }
  });
}

test('a field that a query passes on keeps its own columns', async () => {
  const gold = { one: { sql: "SELECT amount AS a FROM silver.t WHERE shop = '7'" }, all: { sql: 'FROM silver.t' } };
  const { lake } = await feed({ gold }, BODIES.slice(0, 1), BODIES.slice(1));
  assertSameRows(await query(lake, 'FROM gold.one'), [
    { a: 9, a__string: null },
    { a: 10, a__string: null },
  ]);
  assert.deepEqual(await types(lake, 'gold.all'), await types(lake, 'silver.t'));
  assert.deepEqual(await records(lake, 'gold.all'), [
    { shop: 7, amount: 9 },
    { shop: 7, amount: 10 },
    { shop__string: 'A', amount__string: 'n/a' },
    { shop__string: 'A', amount: 2.5 },
  ]);
});

test("a split's SQL table does not wait for records of no kind", async () => {
  const gold = { '{table}_count': { sql: 'SELECT count(*) AS n FROM silver.{table}' } };
  const destination = destinationOf({ split: { by: 'kind' }, gold });
  await send(destination, [{ kind: 'a' }]);
  assert.deepEqual([...(await promote(destination)).waits.values()], []);
  assert.deepEqual(await query(destination.lake, 'FROM gold.t_a_count'), [{ n: 1 }]);
});
