import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { check } from '../support/arbitraries.mjs';
import { destinationOf, query, START, send, types } from '../support/lake.mjs';
import { assertSameRows, deliver, groupBy, inStepsOf, problemsOf, promoted, schedules } from '../support/schedules.mjs';

const MINUTE = 60_000;
const JUNK = 'n/a';
const iso = (seconds) => new Date(START + 1000 * seconds).toISOString();

// Halves add up exactly, in any order.
const amounts = fc.constantFrom(1, 2, 9, -3, '10', '2', 0.5, '2.5', JUNK, null);
const keys = fc.constantFrom(1, 1, '1', 2, '2', 2.5, 'a', null);
const times = fc.oneof(
  { weight: 5, arbitrary: fc.nat(20).map((n) => iso(10 * n)) },
  fc.nat(20).map((n) => iso(10 * n + 7200).replace('Z', '+02:00')),
  fc.constantFrom(JUNK, null),
);

const numberOf = (value) => (value === null || value === JUNK ? null : Number(value));
const textOf = (value) => (value === null ? null : String(value));
const timeOf = (value) => (value === null || value === JUNK ? null : Date.parse(value));
const numbersIn = (rows) => rows.flatMap(({ amount }) => numberOf(amount) ?? []);
const sumOf = (numbers) => (numbers.length > 0 ? numbers.reduce((a, b) => a + b) : null);
const maxOf = (numbers) => (numbers.length > 0 ? Math.max(...numbers) : null);
const problem = ({ id }, expression, value) => ({ _sequence: id, expression, value });
const junkIn = (rows, field, expression) =>
  rows.filter((row) => row[field] === JUNK).map((row) => problem(row, expression, JUNK));

/** One record, at any place, has every field: a name that no row has had is another matter. */
function recordsOf(fields, complete) {
  const some = fc.array(fc.record(fields, { noNullPrototype: true }), { minLength: 3, maxLength: 12, size: 'max' });
  return fc
    .tuple(some, fc.nat(3))
    .map(([rows, place]) => rows.toSpliced(place, 0, complete).map((row, id) => ({ id, ...row })));
}

/** Where the order of arrival is part of the result. */
const inOrder = (schedule) => ({ ...schedule, batches: schedule.batches.map((batch) => ({ ...batch, rank: 0 })) });

async function wholeOf(lake, table) {
  const rows = await query(lake, `FROM ${table}`);
  const sorted = (list) => list.map((row) => JSON.stringify(Object.entries(row).sort())).sort();
  return { types: await types(lake, table), rows: sorted(rows), problems: sorted(await problemsOf(lake, table, '*')) };
}

/** `expected` gives the rows of `select`, and the problems. The key `k` is compared as text. */
function holds({ parts, table = 'gold.g', records, select, expected, arranged = (schedule) => schedule, runs = 2 }) {
  const property = fc.asyncProperty(records, schedules, async (rows, drawn) => {
    const schedule = { ...arranged(drawn), rebuilt: false };
    const lake = await deliver(parts, rows, schedule);
    const resultIn = (some) => query(some, `SELECT ${select} FROM ${table}`);
    const result = await resultIn(lake);
    const plain = expected(rows);
    assertSameRows(
      result.map((row) => ('k' in row ? { ...row, k: textOf(row.k) } : row)),
      plain.rows,
    );
    const columns = Object.keys(plain.problems[0] ?? { value: null }).join();
    assertSameRows(await problemsOf(lake, table, columns), plain.problems);

    const atOnce = destinationOf(parts);
    await send(atOnce, rows);
    await promoted(atOnce);
    assertSameRows(await resultIn(atOnce.lake), result);
    const problemsIn = (some) => problemsOf(some, table, '* EXCLUDE (_ingested_at)');
    assertSameRows(await problemsIn(atOnce.lake), await problemsIn(lake));

    const before = await wholeOf(lake, table);
    await inStepsOf(schedule.filesInAStep, () => promoted(destinationOf(parts, lake), { rebuild: table }));
    assert.deepEqual(await wholeOf(lake, table), before);
  });
  return check(property, runs);
}

const COMPLETE = { k: 1, amount: 1, at: iso(0) };
const events = recordsOf({ k: keys, amount: amounts, at: times }, COMPLETE);

test('silver: types, add, where and expect', () =>
  holds({
    parts: {
      silver: {
        types: { k: 'string', at: 'timestamp' },
        add: { twice: 'amount * 2' },
        where: 'coalesce(twice, 0) < 19',
        expect: { positive: 'twice > 0', known: { check: 'k IS NOT NULL', otherwise: 'drop' } },
      },
    },
    table: 'silver.t',
    records: events,
    select: 'id, k, epoch_ms("at") AS ms, twice',
    expected(rows) {
      const added = rows.map((row) => ({ ...row, twice: numberOf(row.amount) && 2 * numberOf(row.amount) }));
      const passed = added.filter(({ twice }) => twice < 19);
      const problems = [
        ...junkIn(rows, 'at', 'at'),
        ...junkIn(rows, 'amount', 'twice'),
        ...passed.filter(({ twice }) => twice <= 0).map((row) => problem(row, 'positive')),
        ...passed.filter(({ k }) => k === null).map((row) => problem(row, 'known')),
      ];
      return {
        rows: passed.flatMap(({ id, k, at, twice }) => (k === null ? [] : { id, k: textOf(k), ms: timeOf(at), twice })),
        problems: problems.map(({ _sequence, expression }) => ({ _sequence, expression })),
      };
    },
  }));

test('silver: unique, then explode', () => {
  const item = fc.record({ amount: amounts }, { noNullPrototype: true });
  const items = fc.oneof(fc.array(item, { minLength: 1, maxLength: 3 }), item);
  return holds({
    parts: {
      silver: { unique: { by: 'k', within: '1d' }, explode: { items: 'item' }, add: { next: 'item_amount + 1' } },
    },
    table: 'silver.t',
    records: recordsOf({ k: keys, items }, { k: null, items: [{ amount: 1 }] }).filter((rows) =>
      rows.some(({ k }) => k !== null),
    ),
    arranged: inOrder,
    select: 'id, next',
    expected(rows) {
      const kept = rows.filter((row) => row.k === null || rows.find(({ k }) => textOf(k) === textOf(row.k)) === row);
      const exploded = kept.flatMap(({ id, items: some }) => [some].flat().map(({ amount }) => ({ id, amount })));
      return {
        rows: exploded.map(({ id, amount }) => ({ id, next: numberOf(amount) && numberOf(amount) + 1 })),
        problems: junkIn(exploded, 'amount', 'next'),
      };
    },
  });
});

test('gold rows', () =>
  holds({
    parts: { gold: { g: { where: 'amount > 0', select: { id: 'id', k: "k || ''", half: 'amount / 2' } } } },
    records: events,
    select: 'id, k, half',
    expected: (rows) => ({
      rows: rows
        .filter(({ amount }) => numberOf(amount) > 0)
        .map(({ id, k, amount }) => ({ id, k: textOf(k), half: amount / 2 })),
      problems: junkIn(rows, 'amount', 'where'),
    }),
  }));

function tumbling(rows) {
  const byStart = groupBy(rows, ({ ms }) => ms - (ms % MINUTE));
  return [...byStart].map(([start, members]) => ({ start, stop: start + MINUTE, members }));
}

function sessions(rows) {
  const found = [];
  for (const row of rows.toSorted((a, b) => a.ms - b.ms)) {
    if (!(row.ms <= found.at(-1)?.stop)) found.push({ start: row.ms, members: [] });
    found.at(-1).stop = row.ms + MINUTE / 2;
    found.at(-1).members.push(row);
  }
  return found;
}

for (const [name, from, shape, windowsOf] of [
  ['tumbling windows', 'silver', { size: '1m' }, tumbling],
  ['session windows', 'bronze', { gap: '30s' }, sessions],
]) {
  const measures = { n: 'count(*)', total: 'sum(amount)', most: 'max(amount)' };
  test(name, () =>
    holds({
      parts: { gold: { g: { from, window: { time: 'at', ...shape }, groupBy: { k: 'k' }, measures } } },
      records: events,
      select: 'epoch_ms(window_start) AS start, epoch_ms(window_end) AS stop, k, n, total, most',
      expected(rows) {
        const timed = rows.map((row) => ({ ...row, ms: timeOf(row.at) })).filter(({ ms }) => ms !== null);
        const untimed = rows.filter(({ at }) => timeOf(at) === null);
        return {
          rows: [...groupBy(timed, ({ k }) => textOf(k))].flatMap(([k, group]) =>
            windowsOf(group).map(({ start, stop, members }) => {
              const numbers = numbersIn(members);
              return { start, stop, k, n: members.length, total: sumOf(numbers), most: maxOf(numbers) };
            }),
          ),
          problems: [
            ...untimed.map((row) => problem(row, 'window', row.at)),
            ...junkIn(rows, 'amount', 'total'),
            ...junkIn(rows, 'amount', 'most'),
          ],
        };
      },
    }),
  );
}

/** A word comes before every number. A change with no order of its own follows all that arrived before it. */
function inOrderOfChange(changes) {
  const placeOf = ({ v }) => (v === JUNK ? -1 : numberOf(v));
  const placed = changes.map((change, index) => {
    const earlier = changes.slice(0, index).flatMap((other) => placeOf(other) ?? []);
    return { ...change, place: placeOf(change) ?? maxOf(earlier) ?? -2 };
  });
  return placed.sort((a, b) => a.place - b.place || a.id - b.id);
}

for (const history of [false, true]) {
  for (const operation of [undefined, { column: 'op', upsert: ['u', 1], delete: ['d'] }]) {
    const orders = fc.constantFrom(1, 2, 9, '9', '10', 11, 2.5, '9.5', 100, JUNK, null);
    const codes = fc.constantFrom('u', 'u', 1, '1', 'd', 'x');
    test(`change data, ${history ? 'history' : 'current'}, ${operation ? 'with' : 'without'} an operation`, () =>
      holds({
        parts: { gold: { g: { changes: { key: 'k', order: 'v', operation, history } } } },
        records: recordsOf({ k: keys, v: orders, op: codes }, { k: 1, v: 3, op: 'u' }),
        select: history ? 'id, k, is_current' : 'id, k',
        expected(rows) {
          const unlisted = rows.filter(({ op }) => operation && op === 'x');
          const listed = rows.filter((row) => !unlisted.includes(row));
          const byKey = groupBy(listed, ({ k }) => textOf(k));
          const keyless = byKey.get(null) ?? [];
          byKey.delete(null);
          const versions = [...byKey].flatMap(([k, changes]) =>
            inOrderOfChange(changes).flatMap(({ id, op }, index) =>
              operation && op === 'd' ? [] : { id, k, is_current: index === changes.length - 1 },
            ),
          );
          return {
            rows: history ? versions : versions.filter((row) => row.is_current).map(({ id, k }) => ({ id, k })),
            problems: [
              ...junkIn(rows, 'v', 'order'),
              ...keyless.map((row) => problem(row, 'key', null)),
              ...unlisted.map((row) => problem(row, 'operation', 'x')),
            ],
          };
        },
      }));
  }
}

test('anomalies', () => {
  const model = { version: 1, kind: 'kmeans', features: ['amount'], centres: [[0], [10]] };
  return holds({
    parts: { gold: { g: { anomalies: { model, distance: 1.5 } } } },
    records: events,
    select: 'id, distance',
    expected: (rows) => ({
      rows: rows
        .filter(({ amount }) => numberOf(amount) !== null)
        .map(({ id, amount }) => ({ id, distance: Math.min(Math.abs(amount), Math.abs(amount - 10)) }))
        .filter(({ distance }) => distance > 1.5),
      problems: junkIn(rows, 'amount', 'anomalies'),
    }),
  });
});

test('SQL', () =>
  holds({
    parts: { gold: { g: { sql: 'SELECT k, count(*) AS n, sum(amount) AS total FROM silver.t GROUP BY k' } } },
    records: events,
    select: 'k, n, total',
    expected: (rows) => ({
      rows: [...groupBy(rows, ({ k }) => textOf(k))].map(([k, group]) => ({
        k,
        n: group.length,
        total: sumOf(numbersIn(group)),
      })),
      problems: junkIn(rows, 'amount').map(({ _sequence, value }) => ({ _sequence, value })),
    }),
  }));
