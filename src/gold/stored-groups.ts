import type { Column } from '../delta/columns';
import type { TableVersion } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import type { Session } from '../engine/session';
import { identifier } from '../engine/sql';
import { type NetChanges, stageAdded } from '../follow/row-changes';
import type { Step } from '../follow/step';
import { sameColumns } from '../follow/target-state';

/** Keys in the table's state: how many rows each side table must have. */
const ROW_COUNTS = { totals: 'groups', distinct: 'distinct-values' };

/** A side table of the strategy "merge", as a step finds it. */
export interface StoredGroups {
  type: keyof typeof ROW_COUNTS;
  table: DeltaTable;
  before: TableVersion;
}

/** Requires a rebuild if the side table has other columns, or someone has deleted rows of it. */
export async function readGroups(
  step: Step,
  type: StoredGroups['type'],
  columns: readonly Column[],
): Promise<StoredGroups> {
  const table = await step.sideTable(type);
  const found = step.edits[type]?.replaces ? undefined : await step.readSideTable(type);
  const before = { version: -1, files: [], ...found, columns, partitionColumns: [] };
  const isIntact =
    rowCount(before.files) === (step.state.get(ROW_COUNTS[type]) ?? 0) &&
    (before.files.length === 0 || sameColumns(found?.columns ?? [], columns));
  if (!isIntact) step.binding.requireRebuild('its stored totals no longer fit it');
  return { type, table, before };
}

export async function stageGroups(
  session: Session,
  step: Step,
  { type, table, before }: StoredGroups,
  changes: NetChanges,
  sortBy: readonly string[],
): Promise<void> {
  const { columns, files } = before;
  await step.removeFromSideTable(session, type, columns, changes);
  const adds = await stageAdded(session, table, before, changes, sortBy);
  if (changes.addedCount + changes.removedCount > 0) step.edits[type] = { ...step.edits[type], adds, columns };
  step.state.set(ROW_COUNTS[type], rowCount(files) + changes.addedCount - changes.removedCount);
}

/** Empties the side table of totals in this step. `mergeTotals` may then start it again. */
export async function dropTotals(step: Step): Promise<void> {
  if (await step.readSideTable('totals')) step.edits.totals = { adds: [], replaces: true };
  step.state.set(ROW_COUNTS.totals, 0);
}

/** A condition for the rows of `_silt_own` whose group is in `groups`. */
export function isAmong(keys: readonly string[], groups: string): string {
  return `EXISTS (FROM ${groups} _silt_group WHERE ${isSameGroup(keys, '_silt_own', '_silt_group')})`;
}

/** A condition that two tables' rows have the same keys. Null keys are equal. */
export function isSameGroup(keys: readonly string[], left: string, right: string): string {
  const same = keys.map(identifier).map((key) => `${left}.${key} IS NOT DISTINCT FROM ${right}.${key}`);
  return same.join(' AND ') || 'true';
}
