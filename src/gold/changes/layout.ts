import type { Column } from '../../delta/columns';
import { findField } from '../../follow/fields/field';
import type { ChangesDefinition } from '../../pipeline/definition';
import { pathOf } from '../../schema/columns';
import { cleanName, NameRegister } from '../../schema/names';
import { childPath } from '../../shape/paths';

export const HISTORY_NAMES = ['valid_from', 'valid_to', 'is_current'] as const;

/** A field of the row, which lies under `under` where the pipeline names a field that holds it. */
export function nameUnder(under: string | undefined, name: string): string {
  return under === undefined ? name : cleanName(`${under}_${name}`);
}

/** The first key or operation column that a source lacks. */
export function missingColumn(
  { key, row, operation }: ChangesDefinition,
  columns: readonly Column[],
): string | undefined {
  const absent = [key].flat().find((name) => !findField(columns, nameUnder(row, name)));
  if (absent !== undefined) return `key column "${row === undefined ? '' : `${row}.`}${absent}"`;
  return operation && !findField(columns, operation.column) ? `operation column "${operation.column}"` : undefined;
}

/** The source's columns that the gold table has, each with its name there. */
export function copiedColumns({ row, history }: ChangesDefinition, columns: readonly Column[]): Map<Column, Column> {
  const names = new NameRegister(history ? HISTORY_NAMES : []);
  const prefix = row === undefined ? '' : cleanName(`${row}_`);
  const isInRow = (column: Column): boolean =>
    row === undefined || pathOf(column)?.startsWith(`${childPath(undefined, row)}.`) === true;
  const copied = new Map<Column, Column>();
  for (const from of columns.filter(isInRow)) {
    const name = from.name.startsWith(prefix) ? from.name.slice(prefix.length) || '_' : from.name;
    copied.set(from, { ...from, name: names.claim(name) });
  }
  return copied;
}
