import { type Column, sqlType } from '../delta/columns';
import type { Rows } from '../delta/files/scan';
import type { Session } from '../engine/session';
import { identifier } from '../engine/sql';
import { columnsByPath, dataColumn, isSibling, siblingName } from '../schema/columns';
import { NameRegister } from '../schema/names';
import { converted } from './fields/convert';
import { familyOfType, memberOf } from './fields/field';
import { type ProjectedColumn, project, unchanged } from './projection';

// Folds a field's decimal columns together with its other numbers. `conform.ts` does the same for longs and doubles.

export function isDecimal({ type }: Column): boolean {
  return String(type).startsWith('decimal');
}

export function isNumeric({ type }: Column): boolean {
  return familyOfType(String(type)) === 'number';
}

/** The type for all the numbers of a field that has held decimals. Undefined for any other field. */
export function widestNumberType(fieldColumns: readonly Column[]): string | undefined {
  const scales = fieldColumns.filter(isDecimal).map(({ type }) => Number(/(\d+)\)$/.exec(String(type))?.[1]));
  if (scales.length === 0) return undefined;
  return fieldColumns.some(({ type }) => type === 'double') ? 'double' : `decimal(38,${Math.max(...scales)})`;
}

/** SQL that casts a number to another type, or gives null if the cast would change its value. */
export function exactlyAs(column: Column, type: string): string {
  if (type !== 'double' || !isDecimal(column)) return converted([memberOf(column)], type);
  const value = identifier(column.name);
  const double = `${value}::VARCHAR::DOUBLE`;
  return `CASE WHEN TRY_CAST(${double}::VARCHAR AS ${sqlType(column.type)}) = ${value} THEN ${double} END`;
}

/** Brings each field's decimals into one column with its other numbers. A value that does not fit there stays in a sibling. */
export async function foldDecimals(session: Session, rows: Rows): Promise<Rows> {
  const names = new NameRegister(rows.columns.map(({ name }) => name));
  const replaced = new Map<Column, ProjectedColumn[]>();
  for (const [path, fieldColumns] of columnsByPath(rows.columns)) {
    const type = widestNumberType(fieldColumns);
    // A long column beside a double one is already folded: it holds only numbers that no double can.
    const numbers = fieldColumns.filter(
      (column) => isNumeric(column) && !(type === 'double' && column.type === 'long'),
    );
    if (type === undefined || numbers.length < 2) continue;
    const first = fieldColumns.find((column) => !isSibling(column)) ?? (fieldColumns[0] as Column);
    const siblingOf = (wanted: string): Column =>
      fieldColumns.find((column) => isSibling(column) && column.type === wanted) ??
      dataColumn(names.claim(siblingName(first.name, wanted)), wanted, path, true);

    const values = numbers.map((column) => exactlyAs(column, type));
    const lost = numbers.map(({ name }, index) => `${identifier(name)} IS NOT NULL AND (${values[index]}) IS NULL`);
    const { found } = await session.row<{ found: (boolean | null)[] }>(
      `SELECT [${lost.map((when) => `bool_or(${when})`)}] AS found FROM (${rows.sql})`,
    );
    const folded = {
      column: numbers.includes(first) ? { ...first, type } : siblingOf(type),
      sql: `coalesce(${values})`,
    };
    for (const [index, column] of numbers.entries()) {
      const parts: ProjectedColumn[] = index === 0 ? [folded] : [];
      const rest = `CASE WHEN ${lost[index]} THEN ${identifier(column.name)} END`;
      if (found[index]) parts.push({ column: siblingOf(String(column.type)), sql: rest });
      replaced.set(column, parts);
    }
  }
  if (replaced.size === 0) return rows;
  return project(
    rows.sql,
    rows.columns.flatMap((column) => replaced.get(column) ?? [unchanged(column)]),
  );
}
