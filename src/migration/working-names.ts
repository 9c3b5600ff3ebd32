import type { Column } from '../delta/columns';
import { isWorkingName } from '../schema/names';
import { withoutWorkingNames } from '../schema/working-names';
import type { MigrationTarget } from './origin';

// 0.1.0 stored a record's key such as `_silt_time` under that name, and its SQL then took the column for its own.

/** Rebuilds a table that 0.1.0 calculated from a source with such a column. */
export function rebuildIfWorkingNamesWereRead(target: MigrationTarget, source: readonly Column[]): void {
  const clash = target.origin === 'migrating' && source.find(({ name }) => isWorkingName(name));
  if (clash) target.requireRebuild(`an earlier release may have taken "${clash.name}" for a column of its own`);
}

/** The columns of new rows, renamed where the table already stores one under a working name. */
export function withStoredWorkingNames(columns: readonly Column[], stored: readonly Column[]): readonly Column[] {
  const escaped = withoutWorkingNames(stored);
  if (escaped === stored) return columns;
  const storedNames = new Map(escaped.map(({ name }, index) => [name, (stored[index] as Column).name]));
  return columns.map((column) => ({ ...column, name: storedNames.get(column.name) ?? column.name }));
}
