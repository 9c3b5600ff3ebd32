import type { Column } from '../delta/columns';
import { cleanName } from '../schema/names';
import type { TableOrigin } from './origin';

// For silver tables of 0.1.0 that use `explode`. That release recorded neither the columns of a list's items, nor which
// of the record's columns had had a value. Both are inferred here, so that every column keeps its name.

/**
 * The columns among which to look for those of a list's items: a migrating table's stored columns, under their names
 * before the pipeline's `rename`. Empty for any other table.
 */
export function unrecordedItemColumns(
  origin: TableOrigin,
  stored: readonly Column[],
  newNames: Record<string, string> = {},
): Column[] {
  if (origin !== 'migrating') return [];
  const oldNames = new Map(Object.entries(newNames).map(([old, name]) => [cleanName(name), old]));
  return stored.map((column) => ({ ...column, name: oldNames.get(column.name) ?? column.name }));
}

/** The record's columns that count as having had a value, so that no item's field takes their names. */
export function columnsAssumedFilled(origin: TableOrigin, columns: readonly Column[]): readonly Column[] {
  return origin === 'migrating' ? columns : [];
}
