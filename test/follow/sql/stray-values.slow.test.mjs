import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isInferredAsTime } from '../../../dist/src/follow/fields/times.js';
import { parseTimestamp } from '../../../dist/src/schema/timestamps.js';
import { feed, problemsOf } from '../../support/feed.mjs';
import { query, tempLake, values } from '../../support/lake.mjs';

const [EARLY, LATE] = ['2026-01-05T09:00:00Z', '2026-01-05T10:00:00Z'];

/** The lakes in which a stray record came first, and last in a batch of its own. */
async function bothWays(parts, records, stray) {
  return [(await feed(parts, [stray, ...records])).lake, (await feed(parts, records, [stray])).lake];
}

/** Values of `v`, a stray one, an aggregate over them, its result, and whether the stray is a problem. */
for (const [usual, stray, expression, result, isProblem] of [
  [[LATE, EARLY], 0, 'max(v)', LATE, true],
  [[LATE, EARLY], 0, 'min(v)', EARLY, true],
  [[9, 100], EARLY, 'max(v)', 100, true],
  [[true, false, true], 'n/a', 'sum(v::INT)', 2, true],
  [[true, false, true], 5, 'count(*) FILTER (v)', 2, true],
  [[true, false], 'n/a', 'max(v)', true, true],
  [[true, false], 'n/a', "count(*) FILTER (v = 't')", 1, false],
  [['pear', 'apple'], 0, "string_agg(v, ' ' ORDER BY v)", '0 apple pear', undefined],
  [[1234, 7], 'x', "count(*) FILTER (v = '01234')", 1, false],
  [[2, 3], 'x', "count(*) FILTER (v < '2.5')", 1, true],
  [[2.5, '2.50'], 'x', 'count(DISTINCT v)', 2, false],
  [['2026-01-04-0001', '2026-01-06-0003'], 'A-1', "count(*) FILTER (v >= '2026-01-05')", 2, false],
  [[EARLY, LATE], 'soon', "count(*) FILTER (v >= '2026-01-05')", 2, true],
  [[5, 6], { $numberLong: '7' }, 'sum(v)', 11, true],
]) {
  test(`${expression} of ${usual} and ${JSON.stringify(stray)}, in a measure and in SQL`, async () => {
    const gold = {
      w: { window: { time: '_enqueued_at', size: '1d' }, measures: { r: expression } },
      q: { sql: `WITH c(v) AS (SELECT v FROM silver.t) SELECT ${expression} AS r FROM c` },
    };
    const records = usual.map((v) => ({ v }));
    for (const lake of await bothWays({ gold }, records, { v: stray })) {
      for (const table of ['gold.w', 'gold.q']) {
        assert.deepEqual(await values(lake, `SELECT r FROM ${table}`), [result], table);
        if (isProblem !== undefined) assert.equal((await problemsOf(lake, table)).length, Number(isProblem), table);
      }
    }
  });
}

test('two fields are compared by value, and old rows are rebuilt once they hold numbers', async () => {
  const records = [
    { paid: '9', due: '10' },
    { paid: 'a', due: 'b' },
    { paid: 'a', due: '3' },
  ];
  const { lake } = await feed({ silver: { where: 'paid < due' } }, records, [{ paid: 1, due: 2 }]);
  assert.deepEqual(await values(lake, 'SELECT _sequence FROM silver.t ORDER BY 1'), [0, 1, 3]);
  assert.deepEqual(await problemsOf(lake, 'silver.t'), ['2:where:a']);
});

test('a value that became text in one table is still ordered as a number in the next', async () => {
  const gold = {
    w: { window: { time: '_enqueued_at', size: '1d' }, groupBy: { v: 'v' }, measures: { n: 'count(*)' } },
    d: { sql: 'SELECT DISTINCT v FROM silver.t' },
    top: {
      sql: 'SELECT (SELECT max(v) FROM gold.w) AS w, (SELECT max(v) FROM gold.d) AS d, max(p) AS p FROM silver.t',
    },
  };
  const parts = { silver: { add: { p: 'CASE WHEN _sequence >= 0 THEN v END' } }, gold };
  const { lake } = await feed(parts, [{ v: 9 }, { v: 100 }], [{ v: 'n/a' }]);
  assert.deepEqual(await query(lake, 'FROM gold.top'), [{ w: 100, d: 100, p: 100 }]);
});

test('a word that an aggregate chooses is a problem of its window, where a number is needed', async () => {
  const measures = { r: 'first(v ORDER BY _sequence) * 2' };
  const { lake } = await feed({ gold: { g: { window: { time: '_enqueued_at', size: '1d' }, measures } } }, [
    { v: 'x' },
    { v: 1 },
  ]);
  assert.deepEqual(await values(lake, 'SELECT r FROM gold.g'), [null]);
  assert.deepEqual(await problemsOf(lake, 'gold.g'), ['r:x']);
});

test('a value in _overflow is a problem, and an object is none once the expression reads it', async () => {
  const gold = { g: { sql: 'SELECT sum(x) AS s FROM silver.t' } };
  const limited = await feed(
    { bronze: { columnLimit: 1 }, silver: { add: { y: 'x + 1' } }, gold },
    [{ x: 1 }],
    [{ x: 2.5, z: 1 }, { z: 2 }],
  );
  assert.deepEqual(await problemsOf(limited.lake, 'silver.t'), ['1:y:2.5']);
  assert.deepEqual(await problemsOf(limited.lake, 'gold.g'), ['1:sql:2.5']);

  const { lake } = await feed({ silver: { add: { y: 'coalesce(x, x_n)' } } }, [{ x: 1 }, { x: { n: 2 } }]);
  assert.deepEqual(await values(lake, 'SELECT y FROM silver.t ORDER BY 1'), [1, 2]);
  assert.deepEqual(await problemsOf(lake, 'silver.t'), []);
});

test('a SQL table knows optional fields, twins by case and allText', async () => {
  const sql = 'WITH c AS (SELECT amount, tip FROM silver.t) SELECT sum(amount) AS total, count(tip) AS tips FROM c';
  const { lake, notices } = await feed(
    { optional: { tip: 'long' }, gold: { g: { sql } } },
    [{ Amount: 1 }],
    [{ amount: 5 }],
  );
  assert.deepEqual(await query(lake, 'FROM gold.g'), [{ total: 5, tips: 0 }]);
  assert.match(notices, /leaves out "Amount"/);

  const gold = { g: { sql: 'SELECT max(v) AS v FROM silver.t' } };
  const text = await feed({ bronze: { allText: true }, gold }, [{ v: EARLY }, { v: 'soon' }]);
  assert.deepEqual(await values(text.lake, 'FROM gold.g'), ['soon']);
});

test('a join by USING takes a word among its keys', async () => {
  const sql = 'SELECT count(*) AS n FROM silver.t JOIN (VALUES (7), (8)) other(k) USING (k)';
  const { lake } = await feed({ gold: { g: { sql } } }, [{ k: 7 }, { k: '8' }, { k: 'x' }]);
  assert.deepEqual(await values(lake, 'FROM gold.g'), [2]);
});

test("a pipeline reads a record's key that looks like one of Silt's working names", async () => {
  const gold = { g: { sql: 'SELECT sum(_silt_value) AS total, sum(twice) AS twice FROM silver.t' } };
  const { lake } = await feed({ silver: { add: { twice: '_silt_value * 2' } }, gold }, [{ _silt_value: 4 }]);
  assert.deepEqual(await query(lake, 'FROM gold.g'), [{ total: 4, twice: 8 }]);
});

test('times behind other text are grouped and ordered as times', async () => {
  const gold = {
    q: { sql: 'SELECT count(DISTINCT v) AS r FROM silver.t' },
    c: { changes: { key: 'id', order: 'v' } },
  };
  const records = [LATE, '2026-01-05T11:00+02:00', EARLY].map((v, n) => ({ id: 1, v, n }));
  for (const lake of await bothWays({ gold }, records, { id: 1, v: 'soon', n: 9 })) {
    assert.deepEqual(await values(lake, 'SELECT r FROM gold.q'), [3]);
    assert.deepEqual(await values(lake, 'SELECT n FROM gold.c'), [0]);
  }
});

test('SQL takes the same text for a time as bronze does', async () => {
  const days = ['2026-01-05T', '2026-01-05 ', '2026-01-05t', '2026-02-30T', '0000-01-05T', '2026/01/05T'];
  const clocks = ['10', '10:00', '24:00', '10:00:60', '10:00:00,5', '10:00:00.', '10:00:00.1234567'];
  const zones = ['', 'Z', 'z', '+02', '-0230', '+02:30', '+24:00', ' UTC'];
  const texts = days.flatMap((day) => clocks.flatMap((clock) => zones.map((zone) => day + clock + zone)));
  const sql = `SELECT t FROM unnest([${texts.map((text) => `'${text}'`)}]) u(t) WHERE ${isInferredAsTime('t')}`;
  const expected = texts.filter((text) => parseTimestamp(text) !== undefined);
  assert.deepEqual(await values(tempLake(), sql), expected);
});

test('a stray time in a sum of two fields is a problem, and stops nothing', async () => {
  const gold = { g: { select: { r: 'cost + amount' } } };
  for (const lake of await bothWays({ gold }, [{ cost: 1, amount: 2 }], { cost: EARLY, amount: 2 })) {
    assert.deepEqual(await values(lake, 'SELECT r FROM gold.g ORDER BY r'), [3, null]);
    assert.equal((await problemsOf(lake, 'gold.g')).length, 1);
  }
});

test('times behind text that silver left out are still times, and one among numerals is a stray', async () => {
  const gold = { q: { sql: 'SELECT count(DISTINCT v) AS times, max(n) AS top FROM silver.t' } };
  const records = [
    { v: 'soon', n: 'n/a', ok: false },
    { v: EARLY, n: 1, ok: true },
    ...['9', '10', LATE].map((n) => ({ v: '2026-01-05T11:00:00+02:00', n, ok: true })),
  ];
  const { lake } = await feed({ silver: { where: 'ok' }, gold }, records.slice(0, 1), records.slice(1));
  assert.deepEqual(await query(lake, 'FROM gold.q'), [{ times: 1, top: 10 }]);
});

test('a field that has had nothing but objects is a problem, though it is optional or has a type', async () => {
  const gold = { g: { sql: 'SELECT sum(tip) AS total FROM silver.t' } };
  const parts = { optional: { tip: 'long' }, silver: { types: { n: 'long' }, add: { twice: 'n * 2' } }, gold };
  const { lake } = await feed(parts, [{ n: { $numberLong: '7' }, tip: { $numberLong: '1' } }], [{ n: 1 }]);
  assert.deepEqual(await problemsOf(lake, 'silver.t'), ['0:n:{"$numberLong": 7}']);
  assert.deepEqual(await problemsOf(lake, 'gold.g'), ['0:sql:{"$numberLong": 1}']);
});

test('a table follows a type that its field gains only in rows that silver leaves out', async () => {
  const parts = { silver: { where: 'ok' }, gold: { g: { sql: 'SELECT max(v) AS most FROM silver.t' } } };
  const kept = ['9', '10'].map((v) => ({ v, ok: true }));
  const { lake } = await feed(parts, kept, [{ v: 1, ok: false }]);
  assert.deepEqual(await values(lake, 'FROM gold.g'), [10]);
});

test('objects in an order are problems, also if they came before its first value', async () => {
  const gold = { c: { changes: { key: 'id', order: 'v' } } };
  const { lake } = await feed({ gold }, [{ id: 1, v: { n: 1 } }], [{ id: 2, v: 5 }]);
  assert.deepEqual(await values(lake, 'SELECT code FROM gold.c_problems'), ['object_in_place_of_value']);
});

test('an ASOF join goes on while a time has had only a stray value', async () => {
  const sql = 'SELECT a.id, b.id AS last FROM silver.t a ASOF JOIN silver.t b ON a.sent + INTERVAL 1 HOUR >= b.seen';
  const { lake } = await feed(
    { gold: { g: { sql } } },
    [{ id: 1, sent: EARLY, seen: 0 }],
    [{ id: 2, sent: EARLY, seen: LATE }],
  );
  assert.deepEqual(await values(lake, 'SELECT last FROM gold.g'), [2, 2]);
});

test('numerals that came before the first number count against a stray time', async () => {
  const parts = { silver: { add: { most: 'greatest(v, v)' } } };
  const { lake } = await feed(parts, [{ v: '1' }, { v: '2' }, { v: '3' }, { v: EARLY }], [{ v: 4 }, { v: LATE }]);
  assert.deepEqual(await values(lake, 'SELECT most FROM silver.t ORDER BY _sequence'), [1, 2, 3, null, 4, null]);
});

test('what a stray value decided while it was the commonest is calculated again', async () => {
  const gold = {
    less: { select: { id: 'id' }, where: 'v < most' },
    hourly: { window: { time: 'seen', size: '1h' }, measures: { id: 'first(id ORDER BY w)' } },
  };
  const record = (id, v, w) => ({ id, v, w, most: 10, seen: EARLY });
  const batches = [
    [record(1, true, EARLY), record(2, false, EARLY)],
    [record(3, 1, 5)],
    [4, 5].map((n) => record(n, n, 9)),
  ];
  const { lake } = await feed({ gold }, ...batches);
  assert.deepEqual(await values(lake, 'SELECT id FROM gold.less ORDER BY id'), [3, 4, 5]);
  assert.deepEqual(await values(lake, 'SELECT _sequence FROM gold.hourly_problems ORDER BY 1'), [0, 1]);
});
