import { type Column, findColumn, sqlType } from '../delta/columns';
import type { Rows } from '../delta/scan';
import { identifier } from '../engine/sql';
import { isSibling, pathOf } from '../schema/columns';
import { NameRegister } from '../schema/names';

/** A column of a query that is being built, and the expression that fills it. */
export interface Projected {
  column: Column;
  sql: string;
}

export function selectList(columns: readonly Projected[]): string {
  return columns.map(({ column, sql }) => `${sql} AS ${identifier(column.name)}`).join(', ');
}

export function project(from: string, columns: readonly Projected[], where?: string): Rows {
  const sql = `SELECT ${selectList(columns)} FROM (${from})${where ? ` WHERE ${where}` : ''}`;
  return { sql, columns: columns.map(({ column }) => column) };
}

/** A column together with its typed siblings. */
export function familyOf(rows: Pick<Rows, 'columns'>, column: Column): Column[] {
  const path = pathOf(column);
  return path === undefined || isSibling(column) ? [column] : rows.columns.filter((other) => pathOf(other) === path);
}

/** A family's values as text, with 2.0 the same as 2. */
export function textOf(family: readonly Column[]): string {
  const texts = family.map(({ name, type }) => {
    const text = `${identifier(name)}::VARCHAR`;
    return type === 'double' ? `regexp_replace(${text}, '\\.0$', '')` : text;
  });
  return `coalesce(${[...texts, 'NULL::VARCHAR']})`;
}

export function unchanged(column: Column): Projected {
  return { column, sql: identifier(column.name) };
}

export function nullColumn(column: Column): Projected {
  return { column, sql: `NULL::${sqlType(column.type)}` };
}

/** The path of a column that is known only by its name. No record's path has this form. */
export function computedPath(name: string): string {
  return `\\=${name}`;
}

/** The pipeline's columns get the names that it gave them. A field of the same name keeps its values under another. */
export function withAdded(rows: Rows, added: readonly Projected[], from: Rows = rows): Rows {
  const wanted = added.map(({ column }) => column);
  const names = new NameRegister([...rows.columns, ...wanted].map(({ name }) => name));
  const aside = (column: Column): Column =>
    findColumn(wanted, column.name) ? { ...column, name: names.claim(column.name) } : column;
  return project(from.sql, [
    ...rows.columns.map((column) => ({ column: aside(column), sql: identifier(column.name) })),
    ...added,
  ]);
}
