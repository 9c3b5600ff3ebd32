import { scan } from '../../dist/src/delta/files/scan.js';
import { withSession } from '../../dist/src/engine/session.js';
import { isSibling, pathOf } from '../../dist/src/schema/columns.js';

// Reads a lake's silver and gold, problems and late rows included, and finds where two lakes differ. Which of a field's
// columns holds a value depends on the first batch, so a field is compared by its value in any of them.

const ISO_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/;
/** A time among the inputs that a problem lists, as in `cost = 2026-01-05T10:00:00+02:00, id = 1`. */
const LISTED_TIME = /(?<= = )\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d(?=, |$)/g;
const NUMERAL = /^-?(0|[1-9]\d*)(\.\d*[1-9])?$/;

function comparable(value) {
  if (typeof value === 'bigint') return Number(value);
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  // Bronze stores a time as text if its field's first batch had other text too.
  if (value instanceof Date || ISO_TIME.test(value)) return new Date(value).toISOString();
  if (typeof value !== 'string') return value;
  return value.replace(LISTED_TIME, (time) => new Date(time).toISOString().replace('.000', ''));
}

function fieldNameOf(column, columns) {
  if (!isSibling(column)) return column.name;
  return columns.find((other) => !isSibling(other) && pathOf(other) === pathOf(column))?.name ?? column.name;
}

async function readTable(session, table) {
  const version = (await table.refresh()).freeze();
  if (version.files.length === 0) return [];
  const columns = version.columns.filter(({ name }) => name !== '_ingested_at');
  const stored = await session.rows((await scan(session, table, version)).sql);
  return stored.map((cells) => {
    const row = {};
    for (const column of columns.filter(({ name }) => cells[name] !== null)) {
      const field = fieldNameOf(column, columns);
      const value = comparable(cells[column.name]);
      // A field has one value in a row. If it has two, both show.
      row[field] = field in row ? [row[field], value] : value;
    }
    return row;
  });
}

/** Each table's rows, without their nulls, by the table's name. */
export function readTables(lake) {
  return withSession(async (session) => {
    const tables = new Map();
    for (const layer of ['silver', 'gold']) {
      for (const name of await lake.tableNames(layer))
        tables.set(`${layer}.${name}`, await readTable(session, lake.table(layer, name)));
    }
    return tables;
  });
}

function rowText(row, { numeralsAreNumbers, wordsAreBooleans }) {
  const entries = Object.entries(row).sort(([a], [b]) => (a < b ? -1 : 1));
  const read = (value) => {
    if (wordsAreBooleans && typeof value === 'boolean') return String(value);
    return numeralsAreNumbers && typeof value === 'string' && NUMERAL.test(value) ? Number(value) : value;
  };
  return JSON.stringify(Object.fromEntries(entries.map(([name, value]) => [name, read(value)])));
}

/** As SQL's `EXCEPT ALL`. */
function exceptAll(rows, others) {
  const left = [...rows];
  for (const other of others) if (left.includes(other)) left.splice(left.indexOf(other), 1);
  return left.sort();
}

/** The first table that differs, with the rows that only each side has. A table that does not exist has no rows. */
export function firstDifference(left, right, options = {}) {
  const silverFirst = (a, b) => b[0].localeCompare(a[0]) || a.localeCompare(b);
  for (const table of [...new Set([...left.keys(), ...right.keys()])].sort(silverFirst)) {
    const [lefts, rights] = [left, right].map((side) => (side.get(table) ?? []).map((row) => rowText(row, options)));
    const [onlyLeft, onlyRight] = [exceptAll(lefts, rights), exceptAll(rights, lefts)];
    if (onlyLeft.length + onlyRight.length > 0) return { table, onlyLeft, onlyRight };
  }
  return undefined;
}
