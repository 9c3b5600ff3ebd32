import { type Column, sqlType, storable } from '../delta/columns';
import type { Rows } from '../delta/files/scan';
import type { Session } from '../engine/session';
import { identifier } from '../engine/sql';
import { columnsByPath, dataColumn, GrowingSchema, isSibling, OWN_NAMES, pathOf, siblingName } from '../schema/columns';
import { NameRegister } from '../schema/names';
import { exactlyAs, foldDecimals, isDecimal, isNumeric } from './decimals';
import { fitsDouble } from './fields/convert';
import { computedPath, type Projected, project, unchanged } from './projection';

/** A source's rows as a pipeline sees them. Another engine's columns get types that Silt stores. */
export function flatInput(rows: Rows): Rows {
  const columns = rows.columns.map((column): Projected => {
    if (pathOf(column) !== undefined || OWN_NAMES.includes(column.name)) return unchanged(column);
    const { type, sql } = storable(identifier(column.name), sqlType(column.type));
    return { column: dataColumn(column.name, type, computedPath(column.name)), sql };
  });
  return project(rows.sql, columns);
}

/** One column for each field's numbers: of doubles if it has held one, else of the decimals with the most places. */
export async function foldNumbers(session: Session, rows: Rows): Promise<Rows> {
  return foldDecimals(session, await foldLongs(session, rows));
}

async function foldLongs(session: Session, rows: Rows): Promise<Rows> {
  const mixed = [...columnsByPath(rows.columns)].filter(([, group]) => needsFolding(group));
  const paths = mixed.map(([path]) => path);
  return paths.length === 0 ? rows : conform(session, rows, new GrowingSchema(widened(rows.columns, paths)));
}

function needsFolding(group: readonly Column[]): boolean {
  return (
    group.some(({ type }) => type === 'long') && group.some((column) => column.type === 'double' && isSibling(column))
  );
}

/** A schema in which one double column has taken the place of each path's long and double ones. */
function widened(columns: readonly Column[], paths: readonly string[]): Column[] {
  const byPath = columnsByPath(columns);
  const names = new NameRegister(columns.map(({ name }) => name));
  return columns.flatMap((column) => {
    const path = pathOf(column);
    if (path === undefined || !paths.includes(path) || (column.type !== 'long' && column.type !== 'double'))
      return [column];
    const group = byPath.get(path) as Column[];
    const primary = group.find((other) => !isSibling(other)) ?? column;
    if (column === primary) return [{ ...column, type: 'double' }];
    if (primary.type === 'long' || primary.type === 'double') return [];
    if (column.type === 'double') return [column];
    if (group.some(({ type }) => type === 'double')) return [];
    const name = names.claim(siblingName(primary.name, 'double'));
    return [dataColumn(name, 'double', path, true)];
  });
}

/** Rows in the columns of a table. Each value goes where it stays the same, and the schema gains what is missing. */
export async function conform(session: Session, rows: Rows, schema: GrowingSchema): Promise<Rows> {
  const inexact = await longsThatNoDoubleHolds(session, rows, schema);
  const sources = new Map<Column, string[]>();
  function fill(column: Column, sql: string): void {
    const earlier = sources.get(column) ?? [];
    sources.set(column, [...earlier, sql]);
  }

  for (const incoming of rows.columns) {
    const path = pathOf(incoming);
    const value = identifier(incoming.name);
    if (path === undefined) {
      fill(schema.own(incoming), value);
      continue;
    }
    const into = (type: string): Column => schema.find(path, type) ?? schema.add(path, type, incoming.name);
    const primary = schema.primary(path);
    if (incoming.type === 'long' && isFolded(schema, path) && !rowsAreFolded(rows, path)) {
      fill(into('double'), `CASE WHEN ${fitsDouble(value)} THEN ${value}::DOUBLE END`);
      if (inexact.has(incoming)) fill(into('long'), `CASE WHEN NOT ${fitsDouble(value)} THEN ${value} END`);
    } else if (incoming.type === 'double' && primary?.type === 'long') {
      // The table was not made again, so it keeps the two kinds apart as bronze does.
      const isWhole = `(${value} = trunc(${value}) AND abs(${value}) < 2 ** 53 AND NOT (${value} = 0 AND signbit(${value})))`;
      fill(into('long'), `CASE WHEN ${isWhole} THEN ${value}::BIGINT END`);
      fill(into('double'), `CASE WHEN NOT ${isWhole} THEN ${value} END`);
    } else if (isDecimal(incoming) && primary && primary.type !== incoming.type && isNumeric(primary)) {
      const fitted = exactlyAs(incoming, String(primary.type));
      fill(primary, fitted);
      fill(into(incoming.type as string), `CASE WHEN ${fitted} IS NULL THEN ${value} END`);
    } else fill(into(incoming.type as string), value);
  }
  const filled = schema.columns.filter((column) => sources.has(column));
  return project(
    rows.sql,
    filled.map((column) => {
      const parts = sources.get(column) as string[];
      return { column, sql: parts.length === 1 ? (parts[0] as string) : `coalesce(${parts})` };
    }),
  );
}

function isFolded(schema: GrowingSchema, path: string): boolean {
  return schema.find(path, 'double') !== undefined && schema.primary(path)?.type !== 'long';
}

/** Beside a first column of doubles, a long sibling holds only what no double can. */
function rowsAreFolded(rows: Rows, path: string): boolean {
  return rows.columns.some((column) => pathOf(column) === path && column.type === 'double' && !isSibling(column));
}

async function longsThatNoDoubleHolds(session: Session, rows: Rows, schema: GrowingSchema): Promise<Set<Column>> {
  const longs = rows.columns.filter((column) => {
    const path = pathOf(column);
    return column.type === 'long' && path !== undefined && isFolded(schema, path) && !rowsAreFolded(rows, path);
  });
  if (longs.length === 0) return new Set();
  const checks = longs.map(({ name }) => `bool_or(NOT ${fitsDouble(identifier(name))})`);
  const { found } = await session.row<{ found: (boolean | null)[] }>(`SELECT [${checks}] AS found FROM (${rows.sql})`);
  return new Set(longs.filter((_, index) => found[index]));
}
