import assert from 'node:assert/strict';
import { withSession } from '../../dist/src/engine/session.js';
import { firstDifference, readTables } from '../generator/compare.mjs';
import { pipelineOf, range, START } from '../support/lake.mjs';
import { CURRENT_ROWS, QUERIES } from './queries.mjs';
import { pick } from './world.mjs';

// Scenarios in which rows also change and go: by change data, or by another engine's hand. Orders come from one hub,
// and rates from another. Each table must equal what DuckDB alone calculates from the records.

const JUNK = 'junk';
/** Orders are events 0 to 5 and 6 to 11 of two partitions, or 0 to 7 of one if there are rates too. */
const EVENTS = { alone: [6, 6], withRates: [8], rates: [4] };
const COMMON_TYPES = { id: 'BIGINT', key: 'BIGINT', op: 'VARCHAR', shop: 'DOUBLE' };
const TYPES = {
  orders: { ...COMMON_TYPES, amount: 'DOUBLE', placed: 'TIMESTAMP' },
  rates: { ...COMMON_TYPES, rate: 'DOUBLE', since: 'TIMESTAMP' },
};

const timeAt = (second) => new Date(START + 1000 * second).toISOString();

/**
 * A list of records for each partition. The first of each has every field, so that no table lacks one. The last has
 * true numbers, so that each numeral means a number in the end.
 */
function madeUpRecords(random, name, sizes) {
  let id = 0;
  const record = (isFirst, isLast) => {
    const drifting = (usual, strays) => {
      const value = pick(random, isFirst || isLast || random() < 0.75 ? usual : strays);
      return typeof value === 'number' && !isLast && random() < 0.08 ? String(value) : value;
    };
    const common = {
      id: id++,
      key: drifting([1, 2, 3, 4], [5]),
      op: isFirst || random() < 0.75 ? 'u' : 'd',
      shop: drifting([1, 1, 2, 3], [null, null, 2.5]),
    };
    // No two rates have the same time, which would be a tie for ASOF.
    return name === 'rates'
      ? { ...common, rate: drifting([2, 3], [0.5, null]), since: timeAt(id - 60 * pick(random, [1, 2, 4])) }
      : {
          ...common,
          amount: drifting([1, 1, 2, 10], [0.5, null, JUNK]),
          placed: timeAt(-20 * Math.ceil(9 * random())),
        };
  };
  return sizes.map((size) => range(0, size).map((index) => record(index === 0, index === size - 1)));
}

/** Edits of different rows of one layer, none of them the first of its partition. */
function madeUpEdits(random, { name, partitions }) {
  const layer = pick(random, ['bronze', 'silver']);
  const number = name === 'rates' ? 'rate' : 'amount';
  const changes = [{}, {}, { field: number, value: 7 }, { field: 'shop', value: 3 }, { field: 'shop', value: null }];
  return partitions.flatMap((records) =>
    records.flatMap(({ id }, index) => {
      if (index === 0 || random() < 0.7) return [];
      const round = index < records.length / 2 ? pick(random, [0, 1]) : 1;
      return [{ layer, table: name, id, round, ...pick(random, changes) }];
    }),
  );
}

/** What silver must hold. An edit of silver may have come before its row, or been undone by a rebuild: either is right. */
function recordsAfter(edits, { name, partitions }, stored) {
  return partitions.flat().flatMap((record) => {
    const edit = edits.find(({ table, id }) => table === name && id === record.id);
    if (!edit) return [record];
    const row = stored.get(`silver.${name}`).find(({ id }) => id === record.id);
    const hasHeld = edit.field ? String(row?.[edit.field] ?? null) === String(edit.value) : !row;
    if (edit.layer === 'silver' && !hasHeld) return [record];
    return edit.field ? [{ ...record, [edit.field]: edit.value }] : [];
  });
}

function asRelation(records, types) {
  const cells = Object.entries(types).map(([name, type]) => `TRY_CAST(record ->> '${name}' AS ${type}) AS "${name}"`);
  return `(SELECT ${cells.join(', ')} FROM (SELECT unnest('${JSON.stringify(records)}'::JSON[]) AS record))`;
}

/** Compares the columns that `names` lists. */
function assertHolds(stored, table, expected, names) {
  const plain = (value) =>
    value instanceof Date ? value.toISOString() : typeof value === 'bigint' ? Number(value) : value;
  const cellsOf = (row) => names.filter((name) => (row[name] ?? null) !== null).map((name) => [name, plain(row[name])]);
  const sides = [stored.get(table) ?? [], expected].map(
    (rows) => new Map([[table, rows.map((row) => Object.fromEntries(cellsOf(row)))]]),
  );
  const difference = firstDifference(...sides, { numeralsAreNumbers: true });
  if (difference) assert.fail(`${table} has too much: ${difference.onlyLeft}\nand lacks: ${difference.onlyRight}`);
}

/** Puts each input's text in the place of `{orders}` and `{rates}`. */
const filledIn = (text, inputs, textOf) =>
  inputs.reduce((filled, input) => filled.replaceAll(`{${input.name}}`, textOf(input)), text);

async function checkTables(lake, { inputs, queries, edits }) {
  const stored = await readTables(lake);
  const records = new Map(inputs.map((input) => [input, recordsAfter(edits, input, stored)]));
  const relationOf = (input) => {
    const silver = asRelation(records.get(input), TYPES[input.name]);
    return input.isChangeData ? `(${CURRENT_ROWS.fresh(silver)})` : silver;
  };
  await withSession(async (session) => {
    for (const input of inputs) {
      assertHolds(stored, `silver.${input.name}`, records.get(input), Object.keys(TYPES[input.name]));
      if (input.isChangeData)
        assertHolds(stored, input.table, await session.rows(`FROM ${relationOf(input)}`), ['id', 'shop']);
    }
    for (const [name, { fresh }] of Object.entries(queries)) {
      const sql = filledIn(fresh, inputs, relationOf);
      const names = (await session.describe(sql)).map((column) => column.name);
      assertHolds(stored, `gold.${name}`, await session.rows(sql), names);
    }
    // A problem goes with its row. Some queries do not read every amount, so they may have fewer.
    const junk = await session.rows(`FROM ${relationOf(inputs[0])} WHERE amount IS NULL`);
    const withJunk = records
      .get(inputs[0])
      .filter(({ id, amount }) => amount === JUNK && junk.some((row) => Number(row.id) === id));
    for (const name of withJunk.length === 0 ? Object.keys(queries) : [])
      assertHolds(stored, `gold.${name}_problems`, [], ['expression', 'value']);
  });
}

export function changingScenario(random) {
  const anyQuery = () =>
    pick(
      random,
      QUERIES[
        pick(random, ['append', 'append', 'merge', 'merge', 'keys', 'keys', 'full', 'rows', 'windows', 'windows'])
      ],
    );
  const queries = random() < 0.15 ? { a: anyQuery(), b: anyQuery() } : { a: anyQuery() };
  const hasRates = Object.values(queries).some(({ fresh }) => fresh.includes('{rates}'));
  const sizes = hasRates ? { orders: EVENTS.withRates, rates: EVENTS.rates } : { orders: EVENTS.alone };

  // Rows go from one input by change data, by another engine's edits, or by both.
  const changing = pick(random, Object.keys(sizes));
  const causes = pick(random, [['changes'], ['changes'], ['edits'], ['edits'], ['changes', 'edits']]);
  const inputs = Object.keys(sizes).map((name) => {
    const isChangeData = name === changing && causes.includes('changes');
    const table = isChangeData ? `gold.${name}_now` : `silver.${name}`;
    return { name, isChangeData, table, partitions: madeUpRecords(random, name, sizes[name]) };
  });
  const edits = causes.includes('edits')
    ? madeUpEdits(
        random,
        inputs.find(({ name }) => name === changing),
      )
    : [];

  const definitions = Object.entries(queries).map(([name, { table }]) => [
    name,
    JSON.parse(filledIn(JSON.stringify(table), inputs, (input) => input.table)),
  ]);
  const pipelines = inputs.map(({ name, isChangeData }) => {
    const own = [
      ...(isChangeData ? [[`${name}_now`, CURRENT_ROWS.table]] : []),
      ...(name === 'orders' ? definitions : []),
    ];
    return pipelineOf({ name, gold: Object.fromEntries(own) });
  });
  return {
    pipeline: pipelines[0],
    streams: inputs.flatMap(({ partitions }, index) =>
      partitions.map((bodies, partition) => ({ pipeline: pipelines[index], partition: String(partition), bodies })),
    ),
    edits,
    check: (lake) => checkTables(lake, { inputs, queries, edits }),
  };
}
