import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';
import { storedRefreshMode } from '../../../dist/src/follow/refresh-mode.js';
import { promotedWarm } from '../../support/feed.mjs';
import { destinationOf, query, send, snapshotOf } from '../../support/lake.mjs';
import { assertSameRows } from '../../support/schedules.mjs';

// Orders and customers are tables of current rows, so they gain and lose rows. After each batch, every SQL table must
// equal the same query over the tables as they then are.

const O = 'gold.orders';
const C = 'gold.customers';
/** A query, and whether it is refreshed in full. */
const QUERIES = [
  [`SELECT id, amount * 2 AS twice FROM ${O} WHERE amount > 2`],
  [`SELECT who FROM ${O}`],
  [
    `SELECT who, count(*) AS n, sum(amount) AS s, avg(amount) AS a, min(amount) AS lo, max(amount) AS hi FROM ${O} GROUP BY who`,
  ],
  [`SELECT count(*) AS n, sum(amount) AS s, max(hour) AS h FROM ${O}`],
  [`SELECT sum(amount) FILTER (hour > 2) AS s FROM ${O} GROUP BY who HAVING count(*) > 1`],
  [`SELECT who AS w, sum(amount) AS s FROM ${O} GROUP BY w ORDER BY s DESC, w LIMIT 2`],
  [`SELECT hour % 2 AS odd, sum(amount) / count(*) AS r, rank() OVER (ORDER BY count(*)) AS p FROM ${O} GROUP BY ALL`],
  [`SELECT o.id, c.town FROM ${O} o JOIN ${C} c ON c.id = o.who`],
  [`SELECT o.amount, c.town FROM ${O} o LEFT JOIN ${C} c ON c.id = o.who`],
  [`SELECT o.amount, c.town FROM ${C} c RIGHT JOIN ${O} o ON c.id = o.who AND c.town <> 'a'`],
  [`SELECT o.id FROM ${O} o ANTI JOIN ${C} c ON c.id = o.who`],
  [`SELECT o.id, c.town FROM ${O} o, ${C} c WHERE c.id = o.who`],
  [`SELECT o.id, c.id AS other FROM ${O} o JOIN ${C} c ON c.id < o.who`],
  [`SELECT a.id, b.id AS other FROM ${O} a JOIN ${O} b USING (who) WHERE a.id < b.id`],
  [`SELECT o.id, c.town FROM ${O} o ASOF LEFT JOIN ${C} c ON c.parity = o.who % 2 AND c.id <= o.hour`],
  [`SELECT c.town, sum(o.amount) AS s, count(*) AS n FROM ${O} o LEFT JOIN ${C} c ON c.id = o.who GROUP BY 1`],
  [`SELECT who, id, amount - lag(amount) OVER (PARTITION BY who ORDER BY id) AS d FROM ${O}`],
  [
    `SELECT * FROM (SELECT who, id, row_number() OVER (PARTITION BY who ORDER BY amount, id) AS r FROM ${O}) WHERE r < 3`,
  ],
  [`SELECT who, count(DISTINCT hour) AS n, median(amount) AS m FROM ${O} GROUP BY who`],
  [`SELECT median(amount) AS m FROM ${O} GROUP BY who`],
  [`SELECT count(DISTINCT who) AS n FROM ${O}`],
  [`SELECT who, count(DISTINCT hour) AS n, max(amount) AS most, avg(amount) AS mean FROM ${O} GROUP BY who`],
  [
    `SELECT hour % 2 AS odd, count(DISTINCT who) AS people, count(DISTINCT who) FILTER (amount > 3) AS rich,
       count(DISTINCT amount) AS amounts, count(who) AS n FROM ${O} GROUP BY ALL`,
  ],
  [`SELECT c.town, count(DISTINCT o.hour) AS n FROM ${O} o LEFT JOIN ${C} c ON c.id = o.who GROUP BY 1`],
  [`SELECT who FROM ${O} GROUP BY who HAVING count(DISTINCT amount) > 1`],
  [`SELECT DISTINCT who, hour FROM ${O}`],
  [`SELECT id FROM ${O} UNION ALL SELECT id FROM ${C}`],
  [`SELECT who FROM ${O} EXCEPT SELECT id FROM ${C}`],
  [
    `WITH top AS (SELECT who, max(amount) AS most FROM ${O} GROUP BY who) SELECT town, avg(most) AS a FROM top JOIN ${C} c ON c.id = top.who GROUP BY town`,
  ],
  [`SELECT id FROM ${O} WHERE who IN (SELECT id FROM ${C})`],
  [`SELECT id FROM ${O} QUALIFY row_number() OVER (PARTITION BY who ORDER BY id) = 1`, 'row_number'],
  [`SELECT o.id, c.town FROM ${O} o FULL JOIN ${C} c ON c.id = o.who`, 'JOIN'],
  [`SELECT median(amount) AS m FROM ${O}`, 'median'],
  [`SELECT who, sum(amount) AS s FROM ${O} GROUP BY ROLLUP (who)`, 'ROLLUP'],
  [`SELECT id FROM ${O} WHERE amount > (SELECT avg(amount) FROM ${O})`, 'subquery'],
];

const order = (id, who, amount, hour, op = 'u') => ({ kind: 'order', op, id, who, amount, hour });
const customer = (id, town, op = 'u') => ({ kind: 'customer', op, id, town, parity: id % 2 });
const BATCHES = [
  [order(1, 1, 5.5, 1), order(2, 1, 3, 3), order(3, 2, 9, 4), order(4, null, 1, 2), customer(1, 'a')],
  [order(5, 3, 2, 3), order(6, 1, 3, 3), customer(2, 'b')],
  [order(1, 2, 4, 5), customer(1, 'b'), customer(3, 'a')],
  [order(3, 2, 9, 4, 'd'), order(4, null, null, 2), order(5, 3, 2, 3, 'd'), customer(2, 'b', 'd')],
  [1, 2, 4, 6].map((id) => order(id, 0, 0, 0, 'd')),
];

describe('after inserts, updates and deletes', () => {
  const changes = { key: 'id', operation: { column: 'op', upsert: ['u'], delete: ['d'] } };
  const destination = destinationOf({
    gold: {
      orders: { where: "kind = 'order'", changes },
      customers: { where: "kind = 'customer'", changes },
      ...Object.fromEntries(QUERIES.map(([sql], n) => [`g${n}`, { sql }])),
    },
  });
  const { lake } = destination;
  const results = QUERIES.map(() => []);
  before(async () => {
    for (const [index, batch] of BATCHES.entries()) {
      await send(destination, batch, { first: 10 * index });
      await promotedWarm(destination);
      for (const [n, [sql]] of QUERIES.entries())
        results[n].push([await query(lake, `FROM gold.g${n}`), await query(lake, sql)]);
    }
  });
  for (const [n, [sql, construct]] of QUERIES.entries()) {
    test(sql, async () => {
      for (const [actual, expected] of results[n]) assertSameRows(actual, expected);
      const snapshot = await snapshotOf(lake, `gold.g${n}`);
      const { mode, reason } = storedRefreshMode(snapshot);
      assert.equal(mode, construct ? 'full' : 'incremental');
      if (construct) assert.match(reason.args.construct, new RegExp(construct));
      assert.equal(snapshot.txn('silt:replaced'), undefined, 'it was rebuilt');
    });
  }
});
