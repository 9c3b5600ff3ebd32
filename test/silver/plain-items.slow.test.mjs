import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { HEAD } from '../../dist/src/silver/explode.js';
import { ItemSlab } from '../../dist/src/silver/item-slab.js';
import { check } from '../support/arbitraries.mjs';
import { destinationOf, query, range, send, snapshotOf } from '../support/lake.mjs';
import { problemsOf, promoted } from '../support/schedules.mjs';

const USUAL_HEAD = HEAD.rows;

/** Silver after one step, in which JavaScript reads the first `head` rows in any case. */
async function silverOf(parts, bodies, head) {
  const destination = destinationOf(parts);
  const { lake } = destination;
  await send(destination, bodies);
  HEAD.rows = head;
  await promoted(destination).finally(() => {
    HEAD.rows = USUAL_HEAD;
  });
  const { columns } = await snapshotOf(lake, 'silver.t');
  const sorted = columns.filter(({ name }) => name !== '_ingested_at').sort((a, b) => (a.name < b.name ? -1 : 1));
  const texts = sorted.map(({ name }) => `"${name}"::VARCHAR`);
  const rows = await query(lake, `SELECT to_json([${texts}])::VARCHAR AS row FROM silver.t ORDER BY 1`);
  return { columns: sorted, rows, problems: await problemsOf(lake, 'silver.t') };
}

/** For each key, values that fit one column, and then some that may be mistaken for them. */
const VALUES = {
  s: [
    ['"a"', '""', '"é😀"', String.raw`"\"\\\/\n"`, '"2026-01-05T10:00:00Z"', '"},{"'],
    [String.raw`"\u0000"`, String.raw`"\ud800"`, '1', '[1.0]', '{"x":1}'],
  ],
  n: [
    ['0', '-7', '999999999999999999', '9007199254740993'],
    ['-0', '1.0', '1e2', '0.5', '9223372036854775808', '"1"', '01'],
  ],
  d: [
    ['0.1', '-0.0001234', '123.456789012345', '1234567890.12345'],
    ['3', '-0.0', '1.50', '1e-7', '0.30000000000000004', '9007199254740993', 'NaN'],
  ],
  m: [
    ['1', '2.5', '999999999999999', '-0.25'],
    ['9007199254740993', 'true'],
  ],
  b: [
    ['true', 'false'],
    ['"true"', '0'],
  ],
  t: [
    ['"2026-01-31T23:59:59Z"', '"1969-12-31 00:00:00.5"', '"2999-02-28T10:00:00.123456Z"'],
    [
      '"2026-02-30T00:00:00Z"',
      '"2024-02-29T00:00:00Z"',
      '"2026-01-05T10:00:00+02:00"',
      '"2026-01-05T24:00:00Z"',
      '"2026-01-05"',
    ],
  ],
  o: [
    ['{"a.b":1,"c":{"d":"x"}}', '{"c":null}', '{}'],
    ['{"c":{"d":"x"},"a.b":1}', '{"aXb":2}', '"text"'],
  ],
  S: [['null'], ['"twin"']],
};

function itemsOf(isOdd) {
  const members = Object.entries(VALUES).map(([key, [usual, odd]]) => {
    const values = fc.oneof(
      { weight: 12, arbitrary: fc.constantFrom(...usual, 'null') },
      { weight: isOdd ? 1 : 0, arbitrary: fc.constantFrom(...odd) },
    );
    return fc.option(
      values.map((value) => `"${key}":${value}`),
      { nil: undefined },
    );
  });
  const item = fc
    .tuple(...members)
    .map((all) => `{${all.filter((member) => member && (isOdd || member !== '"S":null'))}}`);
  const oddItem = fc.constantFrom('null', '1', '[]', '{"n":1,"n":2}', '{"n":1,"s":"a"}', '{"s":"a",}', '{"new":1}');
  return fc
    .array(isOdd ? fc.oneof({ weight: 5, arbitrary: item }, oddItem) : item, { maxLength: 3 })
    .map((items) => `[${items}]`);
}

const FIRST = range(0, 2).map(
  (n) =>
    `{${Object.entries(VALUES)
      .slice(0, -1)
      .map(([key, [usual]]) => `"${key}":${usual[n]}`)}}`,
);
const asText = (list) => JSON.stringify({ l: list, k: [{ v: list.length % 3 ? 1 : 'x' }] });
const usualBody = fc.oneof({ weight: 9, arbitrary: itemsOf(false).map(asText) }, fc.constant('{"l_s":"rival"}'));
const oddBody = fc.oneof(
  { weight: 6, arbitrary: itemsOf(true).map(asText) },
  fc.constantFrom('{"l":{"s":"lone"}}', '{"l":"text"}', '{"l":5}'),
);

const explode = { l: 'l' };
for (const [name, parts] of Object.entries({
  'inferred types': { silver: { explode } },
  'stated types': { silver: { explode, types: { l_d: 'string', l_n: 'double', l_b: 'string', l_m: 'long' } } },
  allText: { bronze: { allText: true }, silver: { explode } },
  'a second list': { silver: { explode: { l: 'l', k: 'k' } } },
})) {
  test(`SQL takes lists apart as JavaScript does, with ${name}`, async () => {
    const some = (body, minLength, maxLength) => fc.array(body, { minLength, maxLength });
    const inputs = fc.tuple(
      some(usualBody, 25, 25),
      fc.oneof(fc.constant([]), some(oddBody, 5, 30)),
      some(usualBody, 10, 10),
    );
    const property = fc.asyncProperty(inputs, async (groups) => {
      const bodies = [asText(`[${FIRST}]`), ...groups.flat()];
      assert.deepEqual(await silverOf(parts, bodies, 3), await silverOf(parts, bodies, bodies.length));
    });
    await check(property, 3);
  });
}

test('fields that have no column stay in _overflow, beside lists that SQL takes apart', async () => {
  const parts = { bronze: { columnLimit: 2 }, silver: { explode } };
  const bodies = range(0, 20).map((n) => ({ l: [{ a: n, b: n === 9 ? 'no room' : null }] }));
  bodies.push({ l: [{ a: 20, b: 1 }, { a: 21 }] }, { l: [{ a: 22 }] });
  const found = await silverOf(parts, bodies, 3);
  assert.deepEqual(found, await silverOf(parts, bodies, bodies.length));
  assert.equal(found.rows.filter(({ row }) => row.includes('no room')).length, 1);
});

test('only the first lists, and unusual ones, pass through JavaScript', async (t) => {
  const addList = t.mock.method(ItemSlab.prototype, 'addList');
  for (const itemOf of [
    (n) => (n % 2 ? { a: n, c: { d: `${n}` } } : { a: n, b: n + 0.5, c: null }),
    (n) => `tag ${n}`,
  ]) {
    for (const unusual of [[], [{ l: [{ other: 1 }] }]]) {
      addList.mock.resetCalls();
      const bodies = [...range(0, 50).map((n) => ({ l: [itemOf(n), itemOf(n + 1)] })), ...unusual, { l: [] }, { x: 1 }];
      const { rows } = await silverOf({ silver: { explode } }, bodies, 3);
      assert.equal(rows.length, 102 + unusual.length);
      assert.equal(addList.mock.callCount(), 4 + unusual.length);
    }
  }
});
