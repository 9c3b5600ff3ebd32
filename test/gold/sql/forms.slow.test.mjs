import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';
import { withSession } from '../../../dist/src/engine/session.js';
import { promote } from '../../../dist/src/promote/promote.js';
import { problemsOf } from '../../support/feed.mjs';
import { destinationOf, query, send } from '../../support/lake.mjs';
import { assertSameRows } from '../../support/schedules.mjs';

// Each query must give, over a field that has drifted, what DuckDB itself gives over the plain numbers.

const ROWS = [
  { id: 1, shop: 'n', v: 8 },
  { id: 2, shop: 'n', v: 11 },
  { id: 3, shop: 's', v: 200 },
  { id: 4, shop: 's', v: 30.5 },
  { id: 5, shop: 'n', v: null },
];
const sent = (last) =>
  ROWS.map((row) => ({ ...row, v: row.id === 5 ? last : row.id % 2 === 0 ? String(row.v) : row.v }));

/** These need every value as a number, so a word in the place of the null changes nothing, and is one problem. */
const AS_NUMBERS = [
  'WITH c(x) AS (SELECT v FROM $t) SELECT min(x) AS a, max(x) AS b, avg(x) AS c FROM c',
  'SELECT min(x) AS a FROM (SELECT id, v FROM $t) s(i, x)',
  'SELECT id FROM (SELECT id, v FROM $t ORDER BY 2 LIMIT 2)',
  'SELECT id FROM (SELECT * FROM (SELECT v, id FROM $t) ORDER BY 1 LIMIT 2)',
  'SELECT id FROM (SELECT v, id FROM $t ORDER BY ALL LIMIT 2)',
  'SELECT id FROM (SELECT id, v AS w FROM $t ORDER BY w DESC LIMIT 2)',
  'SELECT id FROM $t ORDER BY -v LIMIT 1',
  'SELECT DISTINCT ON (shop) shop, id FROM $t ORDER BY shop, v',
  'SELECT id, rank() OVER (ORDER BY v) AS r FROM $t',
  'SELECT id, sum(v) OVER w AS s FROM $t WINDOW w AS (PARTITION BY shop ORDER BY id)',
  'SELECT id, count(*) OVER (ORDER BY v RANGE BETWEEN 5 PRECEDING AND CURRENT ROW) AS n FROM $t',
  'SELECT id, lead(v) OVER (ORDER BY id) * 2 AS d FROM $t',
  'SELECT arg_min(id, v) AS a, max_by(id, v) AS b, first(id ORDER BY v) AS c FROM $t',
  'SELECT shop, last(v ORDER BY id) + 1 AS a FROM $t GROUP BY 1',
  'SELECT shop FROM $t GROUP BY shop HAVING min(v) < 9',
  'SELECT shop, min(v) AS v FROM $t GROUP BY shop HAVING v < 9 ORDER BY v',
  'SELECT shop, min(v) AS a, a * 2 AS b, grouping(shop) AS g FROM $t GROUP BY CUBE (shop)',
  'SELECT floor(v / 10) AS band, count(*) AS n FROM $t GROUP BY floor(v / 10) ORDER BY floor(v / 10) + 1',
  'SELECT floor(v / 10) AS band, count(*) AS n FROM $t GROUP BY ALL ORDER BY band',
  'SELECT v * 2 AS w FROM $t WHERE w > 20',
  'SELECT min(CASE WHEN id > 1 THEN v END) AS a, min(coalesce(v, v)) AS b, min(nullif(v, 8)) AS c FROM $t',
  "SELECT count(*) AS n FROM $t WHERE v > '9'",
  'SELECT id, least(v, 10) AS a, round(v) AS b, v % 2 AS c, v::INT AS d FROM $t WHERE id < 4 OR v IS DISTINCT FROM 30.5',
  'SELECT id FROM $t WHERE v > ALL (SELECT v FROM $t WHERE id < 3)',
  'SELECT id FROM $t a WHERE EXISTS (FROM $t b WHERE b.v > a.v AND b.shop = a.shop)',
  'SELECT id, (SELECT min(b.v) FROM $t b WHERE b.v > a.v) AS next FROM $t a',
  'SELECT a.id, s.n FROM $t a, LATERAL (SELECT count(*) AS n FROM $t b WHERE b.v < a.v) s',
  'SELECT a.id, b.id AS other FROM $t a ASOF JOIN $t b ON a.v > b.v',
  'SELECT min(v) AS a FROM (SELECT v FROM $t UNION ALL SELECT 9 UNION ALL SELECT NULL)',
  'SELECT min(v) AS a FROM (SELECT v FROM $t EXCEPT SELECT 8)',
  'SELECT v + 0 AS a FROM (SELECT id AS v FROM $t WHERE id > 9 UNION SELECT v FROM $t)',
  'SELECT list_min(list(v)) AS a, list_sum(list(v)) AS b FROM $t',
  'SELECT min(x) AS a FROM (SELECT unnest(list(v)) AS x FROM $t)',
  'SELECT sum(x) AS a FROM $t, unnest([v, v]) u(x) WHERE x > 0',
  'SELECT list_max(list_transform(list(v), lambda x: x * 2)) AS a FROM $t',
  'SELECT min((v, id))[2] AS a FROM $t',
  'SELECT min(s.x) AS a FROM (SELECT {x: v} AS s FROM $t)',
  "SELECT min(COLUMNS('^(v|id)$')) FROM $t",
  'SELECT min(v) AS a FROM (SELECT * REPLACE (v + 1 AS v) FROM $t)',
  "FROM (SELECT shop, v FROM $t) PIVOT (min(v) AS lo, sum(v) AS total FOR shop IN ('n', 's'))",
  'SELECT median(v) AS a, quantile_cont(v, 0.25) AS b, round(stddev(v), 3) AS c FROM $t',
  'WITH RECURSIVE r(n) AS (SELECT min(v) FROM $t UNION ALL SELECT n * 2 FROM r WHERE n < 30) SELECT n FROM r',
  'SELECT min(silver.t.v) AS a FROM $t',
  'SELECT min(r.v) AS a FROM (SELECT whole AS r FROM $t whole)',
];

/** These would count a word, so they are asked only of numbers and numerals. */
const AS_VALUES = [
  'SELECT v, count(*) AS n FROM $t GROUP BY v',
  'SELECT count(DISTINCT v) AS a, count(v) AS b, mode(v ORDER BY id) AS c FROM $t',
  'SELECT DISTINCT v FROM (SELECT * FROM $t)',
  'SELECT a.id FROM $t a JOIN (VALUES (11), (30.5)) b(v) USING (v)',
  "SELECT id FROM $t WHERE v IN ('11', '30.50')",
  "SELECT string_agg(v::INT, '-' ORDER BY v) AS a, list_sort(list(v))[1] AS b FROM $t WHERE id <> 4",
  'SELECT name, value FROM (SELECT v, id FROM $t) UNPIVOT (value FOR name IN (v, id))',
  'SELECT count(*) AS n FROM (SELECT * EXCLUDE (id) FROM (SELECT id, v FROM $t) INTERSECT SELECT 11)',
];

async function expectedOf(sql) {
  const values = ROWS.map(({ id, shop, v }) => `(${id}, '${shop}', ${v}::DOUBLE)`);
  const plain = sql.replaceAll('$t', 't').replaceAll('silver.', '');
  const table = `WITH t AS (FROM (VALUES ${values}) v(id, shop, v))`;
  const rows = await withSession((session) => session.rows(`${table} FROM (${plain})`));
  const asNumber = (value) => (typeof value === 'bigint' ? Number(value) : value);
  return rows.map((row) => Object.values(row).map(asNumber));
}

for (const [what, last, forms] of [
  ['numerals', null, [...AS_NUMBERS, ...AS_VALUES]],
  ['a word', 'n/a', AS_NUMBERS],
]) {
  describe(`with ${what} among the numbers`, () => {
    const gold = Object.fromEntries(forms.map((sql, n) => [`g${n}`, { sql: sql.replaceAll('$t', 'silver.t') }]));
    const destination = destinationOf({ gold });
    let failures;
    before(async () => {
      await send(destination, sent(last));
      failures = (await promote(destination)).failureFindings;
    });
    for (const [n, sql] of forms.entries()) {
      test(sql, async () => {
        assert.deepEqual(
          failures.filter(({ table }) => table === `gold.g${n}`),
          [],
        );
        const rows = await query(destination.lake, `FROM gold.g${n}`);
        assertSameRows(rows.map(Object.values), await expectedOf(sql));
        const problems = await problemsOf(destination.lake, `gold.g${n}`);
        assert.equal(problems.length > 0, last !== null);
        for (const problem of problems) assert.match(problem, /sql:n\/a$/);
      });
    }
  });
}

/** A query that would fail at one value, and the result without that value. */
const FAILING = [
  ['SELECT count(*) AS n FROM $t a JOIN $t b ON a.code::INT = b.id', 2],
  ['SELECT count(*) AS n FROM $t a JOIN $t b ON a.big * 2 = b.id * 2', 2],
  ['SELECT count(*) AS n FROM $t a ASOF JOIN $t b ON a.code::INT >= b.id', 2],
  ['SELECT id AS n FROM $t ORDER BY code::INT DESC LIMIT 1', 3],
  ['SELECT sum(x) AS n FROM $t, unnest(items::INT[]) u(x)', 4],
  ['SELECT sum(x) AS n FROM (SELECT unnest(items::INT[]) AS x FROM $t)', 4],
  ['SELECT sum(c) AS n FROM (SELECT max(code)::INT AS c FROM $t GROUP BY id)', 4],
  ['SELECT sum(c) AS n FROM (SELECT max(big) * 2 AS c FROM $t GROUP BY id)', 8],
  ['SELECT sum(c) AS n FROM (SELECT big * 2 + count(*) AS c FROM $t GROUP BY big * 2)', 10],
  ['SELECT sum(c) AS n FROM (SELECT big * 2 AS c FROM $t GROUP BY big)', 8],
  ['SELECT count(*) AS n FROM (SELECT id FROM $t GROUP BY id HAVING max(big) * 2 % 7 >= 0)', 2],
  ['SELECT sum(c) AS n FROM (SELECT lag(big) OVER (ORDER BY id) * 2 AS c FROM $t)', 2],
  ['SELECT max(r) AS n FROM (SELECT rank() OVER (PARTITION BY code::INT ORDER BY id) AS r FROM $t)', 1],
  ['SELECT sum((SELECT b.big * 2 FROM $t b WHERE b.id = a.id)) AS n FROM $t a', 8],
  ["SELECT sum(CASE WHEN id = 2 THEN error('no') ELSE id END) AS n FROM $t", 4],
  ['SELECT var_pop(huge) AS n FROM $t', 1],
];

describe('one value that fails is one problem', () => {
  const gold = Object.fromEntries(FAILING.map(([sql], n) => [`g${n}`, { sql: sql.replaceAll('$t', 'silver.t') }]));
  const destination = destinationOf({ gold });
  let failures;
  before(async () => {
    const code = 'Out of Memory Error: failed to allocate. IO Error: No space left on device';
    const bad = `{"id":2,"code":"${code}","big":9223372036854775807,"items":["x"],"huge":1e308}`;
    const good = (id) => ({ id, code: String(id), big: id, items: [id], huge: id + 0.5 });
    await send(destination, [good(1), bad, good(3)]);
    failures = (await promote(destination)).failureFindings;
  });
  for (const [n, [sql, expected]] of FAILING.entries()) {
    test(sql, async () => {
      assert.deepEqual(
        failures.filter(({ table }) => table === `gold.g${n}`),
        [],
      );
      assert.deepEqual(await query(destination.lake, `FROM gold.g${n}`), [{ n: expected }]);
      assert.equal((await problemsOf(destination.lake, `gold.g${n}`)).length, 1);
    });
  }
});
