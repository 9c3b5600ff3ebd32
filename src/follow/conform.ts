import { type Column, castForDelta, sqlType } from '../delta/columns';
import type { Rows } from '../delta/files/scan';
import type { Session } from '../engine/session';
import { identifier } from '../engine/sql';
import {
  columnsByPath,
  dataColumn,
  EvolvingSchema,
  isSibling,
  pathOf,
  SYSTEM_COLUMN_NAMES,
  siblingName,
} from '../schema/columns';
import { NameRegister } from '../schema/names';
import { isRedrivenAt } from '../schema/redriven-at';
import { withoutWorkingNames } from '../schema/working-names';
import { exactlyAs, foldDecimals, isDecimal, isNumeric } from './decimals';
import { fitsDouble } from './fields/convert';
import { computedPath, type ProjectedColumn, project } from './projection';

// Fits rows to a table's schema. Bronze keeps a field with several types in several columns: the first under the
// field's name, and a "sibling" for each further type. Silver and gold "fold" the numeric ones into one column.

/**
 * A source's rows as a pipeline sees them. No column has a working name, and those that another engine added are cast
 * to types that Silt stores.
 */
export function flatInput(rows: Rows): Rows {
  const columns = withoutWorkingNames(rows.columns).map((column, index): ProjectedColumn => {
    const stored = identifier((rows.columns[index] as Column).name);
    const isOwn = SYSTEM_COLUMN_NAMES.includes(column.name) || isRedrivenAt(column);
    if (pathOf(column) !== undefined || isOwn) return { column, sql: stored };
    const { type, sql } = castForDelta(stored, sqlType(column.type));
    return { column: dataColumn(column.name, type, computedPath(column.name)), sql };
  });
  return project(rows.sql, columns);
}

/**
 * Folds each field's numbers into one column: a double if the field has held one, else the decimal with the largest
 * scale. A number that would change stays in a sibling.
 */
export async function foldNumbers(session: Session, rows: Rows): Promise<Rows> {
  return foldDecimals(session, await foldLongs(session, rows));
}

async function foldLongs(session: Session, rows: Rows): Promise<Rows> {
  const mixed = [...columnsByPath(rows.columns)].filter(([, group]) => needsFolding(group));
  const paths = mixed.map(([path]) => path);
  return paths.length === 0 ? rows : conform(session, rows, new EvolvingSchema(widened(rows.columns, paths)));
}

function needsFolding(group: readonly Column[]): boolean {
  return (
    group.some(({ type }) => type === 'long') && group.some((column) => column.type === 'double' && isSibling(column))
  );
}

/** The schema in which each of `paths` has one double column instead of its long and double columns. */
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

/**
 * Maps rows onto a table's columns. Each value goes to a column that holds it exactly, and `schema` gains any column
 * that is missing.
 */
export async function conform(session: Session, rows: Rows, schema: EvolvingSchema): Promise<Rows> {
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
    const columnOfType = (type: string): Column => schema.find(path, type) ?? schema.add(path, type, incoming.name);
    const primary = schema.primary(path);
    if (incoming.type === 'long' && schemaHasFoldedLongs(schema, path) && !rowsHaveFoldedLongs(rows, path)) {
      fill(columnOfType('double'), `CASE WHEN ${fitsDouble(value)} THEN ${value}::DOUBLE END`);
      if (inexact.has(incoming)) fill(columnOfType('long'), `CASE WHEN NOT ${fitsDouble(value)} THEN ${value} END`);
    } else if (incoming.type === 'double' && primary?.type === 'long') {
      // The table was not rebuilt with a double column, so it keeps whole numbers and fractions apart, as bronze does.
      const isWhole = `(${value} = trunc(${value}) AND abs(${value}) < 2 ** 53 AND NOT (${value} = 0 AND signbit(${value})))`;
      fill(columnOfType('long'), `CASE WHEN ${isWhole} THEN ${value}::BIGINT END`);
      fill(columnOfType('double'), `CASE WHEN NOT ${isWhole} THEN ${value} END`);
    } else if (isDecimal(incoming) && primary && primary.type !== incoming.type && isNumeric(primary)) {
      const fitted = exactlyAs(incoming, String(primary.type));
      fill(primary, fitted);
      fill(columnOfType(incoming.type as string), `CASE WHEN ${fitted} IS NULL THEN ${value} END`);
    } else fill(columnOfType(incoming.type as string), value);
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

function schemaHasFoldedLongs(schema: EvolvingSchema, path: string): boolean {
  return schema.find(path, 'double') !== undefined && schema.primary(path)?.type !== 'long';
}

/** Whether the field's first column is a double. Its long sibling then holds only numbers that no double can. */
function rowsHaveFoldedLongs(rows: Rows, path: string): boolean {
  return rows.columns.some((column) => pathOf(column) === path && column.type === 'double' && !isSibling(column));
}

async function longsThatNoDoubleHolds(session: Session, rows: Rows, schema: EvolvingSchema): Promise<Set<Column>> {
  const longs = rows.columns.filter((column) => {
    const path = pathOf(column);
    return (
      column.type === 'long' &&
      path !== undefined &&
      schemaHasFoldedLongs(schema, path) &&
      !rowsHaveFoldedLongs(rows, path)
    );
  });
  if (longs.length === 0) return new Set();
  const checks = longs.map(({ name }) => `bool_or(NOT ${fitsDouble(identifier(name))})`);
  const { found } = await session.row<{ found: (boolean | null)[] }>(`SELECT [${checks}] AS found FROM (${rows.sql})`);
  return new Set(longs.filter((_, index) => found[index]));
}
