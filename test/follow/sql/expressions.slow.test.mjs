import assert from 'node:assert/strict';
import { test } from 'node:test';
import { eachWay, feed, problemsOf } from '../../support/feed.mjs';
import { query, range, records, values } from '../../support/lake.mjs';

const LARGEST = '{"v":9223372036854775807}';
const T = '2026-01-05T10:00:00Z';

/** An expression; values of the field `v`, or whole bodies; its results; and the problems' values by place. */
const CASES = [
  ['v * 2', [10, '30', 2], [20, 60, 4]],
  ['v * 2', ['n/a', 2, '1.25', true], [null, 4, 2.5, null], { 0: 'n/a', 3: 'true' }],
  ['v + v', ['1e2', '1_000', '0x10', 'NaN'], [200, null, null, null], { 1: '1_000', 2: '0x10', 3: 'NaN' }],
  ['v + 0', ['{"v":9007199254740993}', 'n/a'], [9007199254740993n, null], { 1: 'n/a' }],
  ['v + 0', ['{"v":9007199254740993}', 0.5], [null, 0.5], { 0: '9007199254740993' }],
  ['v * 2', [1, LARGEST, 3], [2, null, 6], { 1: '9223372036854775807' }],
  ['v * 1e0 / 4', ['1', 2], [0.25, 0.5]],
  ['v // 2', [7, 7.5, -7], [3, 3, -3]],
  ['v > 9', ['10', 9, 9.5, '{"v":9007199254740993}'], [true, false, true, true]],
  ['v = 9007199254740993', ['{"v":9007199254740992}', '9007199254740993'], [false, true]],
  ['v BETWEEN -1 AND 1', ['0', 5], [true, false]],
  ['v IN (1, 2)', ['1', 2.0, 3], [true, true, false]],
  ["v = 'A7'", [7, 'A7'], [false, true]],
  ["v = '7'", [7, 7.5, 'x'], [true, false, false]],
  ['v IS NULL', [1, 'x', null], [false, false, true]],
  ['upper(v)', [7, 'a', true, 2.5], ['7', 'A', 'TRUE', '2.5']],
  ['v.upper()', [7, 'a'], ['7', 'A']],
  ["v LIKE '7%'", [71, 'x', '7a'], [true, false, true]],
  ['v[1:1]', [71, 'xy'], ['7', 'x']],
  ["'#' || v || '/' || (v * 2)", [10, 0.5], ['#10/20', '#0.5/1']],
  ['v::VARCHAR', [10, 2.5, 1e16], ['10', '2.5', '10000000000000000']],
  ['v::INT', [1, '2', 'x', 1e12], [1, 2, null, null], { 2: 'x', 3: '1000000000000' }],
  ['coalesce(v::INT, -1)', ['x', 2], [-1, 2], { 0: 'x' }],
  ['try_cast(v AS DOUBLE)', ['x', 2], [null, 2]],
  ['try(v * 2)', ['x', 2], [null, 4]],
  ['coalesce(v, 0)', [null, '5', 6], [0, 5, 6]],
  ["coalesce(v, 'none')", [null, 5], ['none', '5']],
  ["nullif(v, 'n/a')::DOUBLE", [5, 'n/a'], [5, null]],
  ["CASE WHEN v <> 'n/a' THEN v * 2 END", [5, 'n/a', 'x'], [10, null, null], { 2: 'x' }],
  ["v <> 'n/a' AND v > 1", [5, 'n/a', 'x'], [true, false, null], { 2: 'x' }],
  ['v > 100 OR v * 2 > 1', [LARGEST, 1], [true, true]],
  ['greatest(v, 9)', ['10', 2], [10, 9]],
  ['round(v, 1)', ['1.26', 2], [1.3, 2]],
  ["repeat('x', v)", [2, 1.5, '3'], ['xx', null, 'xxx'], { 1: '1.5' }],
  ["repeat('x', v * 2)", [1, 1.5, 0.25], ['xx', 'xxx', null], { 2: '0.5' }],
  ['NOT v', [true, 'false', 'maybe'], [false, true, null], { 2: 'maybe' }],
  ['list_transform([1, 2], v -> v + 1)', ['x'], ['[2,3]']],
  ['list_transform([1, 2], x -> x + v)', ['1', 2], ['[2,3]', '[3,4]']],
  ["v ->> 'a'", [1, '{"v":"{\\"a\\":\\"b\\"}"}'], [null, 'b']],
  ['struct_pack(v)', [1, 'x'], ['{"v":"1"}', '{"v":"x"}']],
  ['(SELECT v * 2)', [1, '2', LARGEST], [2, 4, null], { 2: '9223372036854775807' }],
  ["CASE WHEN v < 0 THEN error('no') ELSE v END", [1, -1], [1, null], { 1: '-1' }],
  ['epoch_ms(v)', [1767607200000, '1767607200000', 1e17], [T, T, null], { 2: '100000000000000000' }],
  ['to_timestamp(v)', [1767607200, 1767607200000], [T, null], { 1: '57983-03-30 16:00:00+00' }],
  ['hour(v)', ['soon', '2026-01-05T10:00:00+01:00', '2026-01-05'], [null, 9, 0], { 0: 'soon' }],
  ["strftime(v, '%Y')", [T, '2027-01-05'], ['2026', '2027']],
  ['v + INTERVAL 1 DAY', ['2026-01-04T10:00:00Z', '2026/1/4 10:00'], [T, T]],
  ["v > '2026-01-05 09:30:00'", ['2026-01-05T09:00:00Z', '2026-01-06', T], [false, true, true]],
  [
    'v::TIMESTAMPTZ',
    [
      '2026-01-05 05:00:00 America/New_York',
      '2026-01-05 10:00',
      '2026-01-05T11:00:00,0+01',
      '2026-01-05 10:00:00 UTC',
      '13/01/26',
      '2026-01-05 10:00:00 CST',
      '2026-01-05 10:00:00 Mars/X',
      '2026-02-30',
    ],
    [T, T, T, T, null, null, null, null],
    { 4: '13/01/26', 5: '2026-01-05 10:00:00 CST', 6: '2026-01-05 10:00:00 Mars/X', 7: '2026-02-30' },
  ],
  ["(v || ' 10:00')::TIMESTAMPTZ", ['2026-01-05', '13/01/26'], [T, null], { 1: '13/01/26 10:00' }],
  ["timezone(v, TIMESTAMP '2026-01-05 10:00:00')", ['UTC', 'Mars/X'], [T, null], { 1: 'Mars/X' }],
];

for (const [expression, inputs, results, problems = {}] of CASES) {
  test(`${expression} of ${inputs.map(String).join(', ')}`, async () => {
    const bodies = inputs.map((v) => (String(v).startsWith('{') ? v : { v, other: 1 }));
    const parts = { optional: { v: 'string' }, silver: { add: { r: expression } } };
    for (const lake of await eachWay(parts, bodies)) {
      assert.deepEqual(await values(lake, 'SELECT r FROM silver.t ORDER BY _sequence'), results);
      const expected = Object.entries(problems).map(([place, value]) => `${place}:r:${value}`);
      assert.deepEqual(await problemsOf(lake, 'silver.t'), expected);
    }
  });
}

/** A measure, values of `v`, its result, and its problems. */
const MEASURES = [
  ['sum(v)', [10, '30', 2], 42],
  ['max(v)', ['10', 9, 'x'], 10, ['2:r:x']],
  ['max(v)', ['b', 'aa'], 'b'],
  ['max(v)', ['x', '2026-01-05T10:30:00+01:00', T], T, ['0:r:x']],
  ['count(DISTINCT v)', [712, '712', 0.5, '007', 7], 4],
  ['count(v)', [1, 'x', null], 2],
  ['median(v)', ['10', 9, 2], 9],
  ['arg_max(_sequence, v)', [9, '10'], 1],
  ['first(_sequence ORDER BY v DESC)', [9, '10'], 1],
  ["string_agg(DISTINCT v, ',' ORDER BY v)", [7, 'a', '7'], '7,a'],
  ["sum(v) FILTER (v <> 'n/a')", [1, 'n/a', '2'], 3],
  ['sum(v * 2)', [1, LARGEST], 2, ['1:r:9223372036854775807']],
  ['sum(v)', [1, LARGEST], null, ['r:9223372036854775808']],
  ['sum(v)', [1, LARGEST, -2], 9223372036854775806n],
  ['max(v)::INT', ['a'], null, ['r']],
];

for (const [expression, inputs, result, problems = []] of MEASURES) {
  test(`the measure ${expression} of ${inputs.join(', ')}`, async () => {
    const bodies = inputs.map((v) => (String(v).startsWith('{') ? v : { v }));
    const gold = { g: { window: { time: '_enqueued_at', size: '1d' }, measures: { n: 'count(*)', r: expression } } };
    for (const lake of await eachWay({ gold }, bodies)) {
      assert.deepEqual(await query(lake, 'SELECT n, r FROM gold.g'), [{ n: bodies.length, r: result }]);
      assert.deepEqual(await problemsOf(lake, 'gold.g'), problems);
    }
  });
}

test('a where that cannot be decided leaves its row out, as a problem', async () => {
  for (const lake of await eachWay({ silver: { where: 'v > 15' } }, [{ v: 10 }, { v: 'n/a' }, { v: '30' }])) {
    assert.deepEqual(await values(lake, 'SELECT _sequence FROM silver.t'), [2]);
    assert.deepEqual(await problemsOf(lake, 'silver.t'), ['1:where:n/a']);
  }
});

test('a field that is passed on keeps its siblings, under its new name', async () => {
  const parts = {
    silver: { rename: { a: 'b' }, add: { c: 'b' } },
    gold: { g: { select: { d: 'c', n: '_sequence' } } },
  };
  const { lake } = await feed(parts, [{ a: 1 }], [{ a: 'x' }], [{ a: 0.5 }]);
  assert.deepEqual(await records(lake, 'silver.t'), [
    { b: 1, c: 1 },
    { b__string: 'x', c__string: 'x' },
    { b: 0.5, c: 0.5 },
  ]);
  assert.deepEqual(await records(lake, 'gold.g', 'n'), [
    { d: 1, n: 0 },
    { d__string: 'x', n: 1 },
    { d: 0.5, n: 2 },
  ]);
});

test('a field that add replaces, or drop removes, goes as a whole whenever it comes', async () => {
  const parts = { silver: { add: { n: '5' }, drop: ['ssn'] } };
  const { lake } = await feed(parts, [{ k: 1 }], [{ n: 1, ssn: 1 }], [{ n: 'x', ssn: 'y' }]);
  assert.deepEqual(await records(lake, 'silver.t'), [
    { k: 1, n: 5 },
    { n: 5, n_2: 1 },
    { n: 5, n_2__string: 'x' },
  ]);
});

test('a partition is one column, of text once it has held text', async () => {
  const parts = { optional: { p: 'string' }, silver: { partitionBy: ['p'] } };
  for (const lake of await eachWay(parts, [{ n: 0 }, { n: 1, p: 7 }, { n: 2, p: 'x' }])) {
    assert.deepEqual(await records(lake, 'silver.t'), [{ n: 0 }, { n: 1, p: '7' }, { n: 2, p: 'x' }]);
  }
});

test('a name means the field of its exact case, and the other is reported', async () => {
  const { lake, notices } = await feed({ silver: { add: { r: 'amount * 2' } } }, [{ Amount: 1 }], [{ amount: 5 }]);
  assert.deepEqual(await values(lake, 'SELECT r FROM silver.t ORDER BY _sequence'), [null, 10]);
  assert.match(notices, /leaves out "Amount"/);
});

test('an expression that changes from call to call is calculated once', async () => {
  const add = { salt: 'floor(random() * 64)::INT', copy: 'salt + 0', at: 'now()' };
  const parts = { silver: { add, where: 'random() < 2', partitionBy: ['salt', 'at'] } };
  const { lake } = await feed(
    parts,
    range(0, 30).map((n) => ({ n })),
  );
  assert.deepEqual(await values(lake, 'SELECT n FROM silver.t WHERE salt = copy ORDER BY n'), range(0, 30));
});

test('each broken expectation is one problem, and only some drop their row', async () => {
  const expect = { positive: 'amount > 0', known: { check: 'shop IS NOT NULL', otherwise: 'drop' } };
  const bodies = [{ amount: -1 }, { amount: 5, shop: 'a' }, { amount: 'n/a', shop: 'a' }];
  for (const lake of await eachWay({ silver: { expect } }, bodies)) {
    assert.deepEqual(await values(lake, 'SELECT _sequence FROM silver.t ORDER BY 1'), [1, 2]);
    assert.deepEqual(await problemsOf(lake, 'silver.t'), ['0:known', '0:positive:-1', '2:positive:n/a']);
  }
});
