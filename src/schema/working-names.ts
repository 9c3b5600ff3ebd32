import type { Column } from '../delta/columns';
import { isWorkingName, NameRegister } from './names';

export function hasWorkingNames(columns: readonly Column[]): boolean {
  return columns.some(({ name }) => isWorkingName(name));
}

/**
 * A stored table's columns, in the same order, under the names that a pipeline reads them by. Silt gives no column a
 * working name, but another engine or an older table may have one.
 */
export function withoutWorkingNames(columns: readonly Column[]): readonly Column[] {
  if (!hasWorkingNames(columns)) return columns;
  // Names are claimed in the schema's order, so a column that is added later never changes an earlier one's.
  const names = new NameRegister([]);
  return columns.map((column) => ({ ...column, name: names.claim(column.name) }));
}
