import type { Column } from '../delta/columns';
import { pathOf } from '../schema/columns';
import type { MigrationTarget } from './origin';

// For gold `changes` tables of 0.1.0. Each function rebuilds a migrating table if that release applied its changes
// wrongly, and does nothing for any other table.

/** For an order column of numbers in text. 0.1.0 sorted it as text, so that "10" came before "9". */
export function migrateNumericTextOrder(table: MigrationTarget, column: string): void {
  if (table.origin === 'migrating') table.requireRebuild(`an earlier release sorted "${column}" as text`);
}

/** For a log position of SQL Server, MySQL or Oracle. 0.1.0 knew only Postgres's, and ordered the others by arrival. */
export function migrateNonPostgresPosition(table: MigrationTarget): void {
  if (table.origin === 'migrating') table.requireRebuild('an earlier release took changes as they came');
}

/**
 * 0.1.0 misread several source tables in one stream, truncates, some placeholders of unchanged values, and changes
 * whose log position is before a snapshot's. `hasSpecialCases` reads the whole source to look for them, so that a
 * table which never met one is spared the rebuild.
 */
export async function migrateDebeziumTable(
  table: MigrationTarget,
  hasSpecialCases: () => Promise<boolean>,
): Promise<void> {
  if (table.origin === 'migrating' && (await hasSpecialCases()))
    table.requireRebuild('an earlier release misread some of its changes');
}

/** 0.1.0 let a `where` on the row hide deletes, and kept the old row when an update changed its key. */
export async function migrateRemovedRows(table: MigrationTarget, hasRemovals: () => Promise<boolean>): Promise<void> {
  if (table.origin === 'migrating' && (await hasRemovals()))
    table.requireRebuild('an earlier release kept rows that its changes had removed');
}

/** For a column of `row` that `silver.map` makes, and that the table lacks. 0.1.0 left such columns out. */
export function migrateMappedColumn(table: MigrationTarget, column: string): void {
  if (table.origin !== 'current') table.requireRebuild(`an earlier release left out "${column}"`);
}

/** For a silver table. 0.1.0 mapped the codes of `after`, and not those of `before`. */
export function migrateMappedCounterpart(table: MigrationTarget, column: string): void {
  if (table.origin === 'migrating') table.requireRebuild(`an earlier release did not map "${column}"`);
}

/** A silver table of 0.1.0 has no roles until its next commit. Until then, an item's index is known by its path. */
export function isUnmarkedItemIndex(column: Column): boolean {
  return /^\\=_.+_index$/.test(pathOf(column) ?? '');
}

/**
 * Whether a step of release 0.1.0 has read changes from beyond its position, as it could after a compaction. Later steps
 * read those again as new, and must not apply them on top of the stored rows.
 */
export function hasReadAhead(state: ReadonlyMap<string, number>): boolean {
  return (state.get('position') ?? -1) < (state.get('aheadUntil') ?? -1);
}
