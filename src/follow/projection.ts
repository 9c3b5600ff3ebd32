import { type Column, findColumn, sqlType } from '../delta/columns';
import type { Rows } from '../delta/files/scan';
import { identifier } from '../engine/sql';
import { OWN } from '../schema/columns';
import { fold, NameRegister } from '../schema/names';
import { type Field, fieldOf, renamedColumns } from './fields/field';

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

export function isComputed(path: string): boolean {
  return path.startsWith(computedPath(''));
}

/** One of Silt's own columns, or null where the rows lack it. */
export function ownColumn({ columns }: Pick<Rows, 'columns'>, { name, type }: Column): string {
  return findColumn(columns, name)?.type === type ? name : `NULL::${sqlType(type)}`;
}

/** When a row's message arrived: at its hub, or else in bronze. */
export function arrivalOf(rows: Pick<Rows, 'columns'>): string {
  return `coalesce(${ownColumn(rows, OWN.enqueuedAt)}, ${ownColumn(rows, OWN.ingestedAt)})`;
}

/** The same columns, in which a field that has one of some names goes by another, siblings and all. */
export function setAside(columns: readonly Column[], wanted: readonly string[]): Column[] {
  const isWanted = (name: string): boolean => wanted.some((other) => fold(other) === fold(name));
  const names = new NameRegister([...columns.map(({ name }) => name), ...wanted]);
  const renamed = new Map<Column, Column>();
  for (const column of columns.filter(({ name }) => isWanted(name))) {
    if (renamed.has(column)) continue;
    const field = fieldOf(columns, column);
    const aside = renamedColumns(field, names.claim(column.name), names);
    for (const [index, old] of field.columns.entries()) renamed.set(old, aside[index] as Column);
  }
  return columns.map((column) => renamed.get(column) ?? column);
}

/** The pipeline's columns get the names that it gave them. A field of the same name keeps its values under another. */
export function withAdded(rows: Rows, added: readonly Projected[]): Rows {
  const wanted = added.map(({ column }) => column.name);
  const aside = setAside(rows.columns, wanted);
  const kept = rows.columns.map(({ name }, index) => ({ column: aside[index] as Column, sql: identifier(name) }));
  return project(rows.sql, [...kept, ...added]);
}

/** Rows in which one column has taken the place of a field's. */
export function withOneColumn(rows: Rows, field: Field, single: Projected): Rows {
  const others = rows.columns.filter((column) => column === field.columns[0] || !field.columns.includes(column));
  const columns = others.map((column) => (column === field.columns[0] ? single : unchanged(column)));
  return project(rows.sql, field.columns.length > 0 ? columns : [...columns, single]);
}
