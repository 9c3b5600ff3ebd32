import type { Column } from '../../delta/columns';
import { findField } from '../../follow/fields/field';
import type { Remark } from '../../lake/report';
import { unmatched } from '../../pipeline/bronze-names';
import type { ChangesDefinition } from '../../pipeline/definition';
import { pathOf } from '../../schema/columns';
import { cleanName, NameRegister } from '../../schema/names';
import { childPath, parsePath } from '../../shape/records/paths';
import { markedBy } from './unchanged';

export const HISTORY_NAMES = ['valid_from', 'valid_to', 'is_current'] as const;

/** A field of the row, which lies under `under` where the pipeline names a field that holds it. */
export function nameUnder(under: string | undefined, name: string): string {
  return under === undefined ? name : cleanName(`${under}_${name}`);
}

/** The first key or operation column that a source lacks. `place` leads to the table's definition. */
export function missingColumn(
  { key, row, operation }: ChangesDefinition,
  place: readonly string[],
  columns: readonly Column[],
): Remark | undefined {
  const at = (...keys: string[]): string[] => [...place, 'changes', ...keys];
  const inRow = [...copiedColumns({ key, row }, columns).values()].map(({ name }) => name);
  if (row !== undefined && inRow.length === 0) return unmatched(at('row'), row, objectsIn(columns));
  const absent = [key].flat().find((name) => !findField(columns, nameUnder(row, name)));
  if (absent !== undefined) return unmatched(at('key'), absent, inRow);
  if (!operation || findField(columns, operation.column)) return undefined;
  return unmatched(
    at('operation', 'column'),
    operation.column,
    columns.map(({ name }) => name),
  );
}

/** The fields at the top of a record that have held objects. */
export function objectsIn(columns: readonly Column[]): string[] {
  const keys = columns.map((column) => parsePath(pathOf(column) ?? ''));
  return keys.flatMap(([first, second]) => (second === undefined ? [] : [first as string]));
}

/** The source's columns that the gold table has, each with its name there. */
export function copiedColumns(
  { row, history, unchanged }: ChangesDefinition,
  columns: readonly Column[],
): Map<Column, Column> {
  const names = new NameRegister(history ? HISTORY_NAMES : []);
  const prefix = row === undefined ? '' : cleanName(`${row}_`);
  const isInRow = (column: Column): boolean =>
    row === undefined || pathOf(column)?.startsWith(`${childPath(undefined, row)}.`) === true;
  const copied = new Map<Column, Column>();
  for (const from of columns.filter(isInRow)) {
    if (markedBy({ unchanged }, from) !== undefined) continue;
    const name = from.name.startsWith(prefix) ? from.name.slice(prefix.length) || '_' : from.name;
    copied.set(from, { ...from, name: names.claim(name) });
  }
  return copied;
}
