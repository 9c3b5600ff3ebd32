import type { Column } from '../delta/columns';
import { FORMAT_PROPERTY, FORMAT_WITH_EXPIRY } from '../delta/log/protocol';
import type { Snapshot, TableVersion } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import { parseStored, TableError } from '../errors';
import { expiredUpTo, retentionMsOf } from '../lake/retention';
import { declaredRetention } from '../pipeline/destination';
import { numericDigest, parseDuration } from '../text';
import type { DerivedTable } from './derived-table';
import type { SourceExpiry, Step } from './step';
import { INPUTS_PROPERTY, storedState, type TargetState } from './target-state';

// Expiry does not flow downstream. A table whose source has `retain` records when each row's input arrived. By that it
// can tell the rows that it could no longer calculate, and keeps them: through later batches, and through a rebuild.

/** The table that a rebuild replaces. Its rows whose input arrived by `upTo` cannot be calculated again, and are kept. */
export interface FormerTable {
  table: TableVersion;
  upTo: number;
}

/** A key in the table's state: a digest of its `KeepsRows.grain` once it records arrivals, or 0 if it cannot. */
const GRAIN = 'expiry:grain';

/** Whether a table will keep its rows if its source expires. Upkeep expires nothing before all readers do. */
export function keepsHistory(snapshot: Snapshot): boolean {
  return Boolean(storedState(snapshot).get(GRAIN));
}

/** Undefined for a table that has nothing to do with expiry. `state` is the table's, or that of its rebuild. */
export function sourceExpiryOf(
  { destination, sources, keepsRows }: DerivedTable,
  [snapshot]: readonly Snapshot[],
  state: ReadonlyMap<string, number>,
): SourceExpiry | undefined {
  if (!keepsRows || !snapshot) return undefined;
  const declared = declaredRetention(destination, sources[0] as DeltaTable);
  const retentionMs = parseDuration(declared ?? '') ?? retentionMsOf(snapshot);
  const upTo = expiredUpTo(snapshot);
  // A table that has begun to record arrivals goes on, since `retain` may come back.
  const isAffected = retentionMs !== undefined || upTo !== undefined || state.has(GRAIN);
  return isAffected ? { retentionMs, upTo, former: undefined } : undefined;
}

/** Whether the source has `retain`, and the table has not yet taken the step in which it starts to record arrivals. */
export function mustStartRecordingArrivals(
  table: DerivedTable,
  snapshots: readonly Snapshot[],
  { state }: TargetState,
): boolean {
  return !state.has(GRAIN) && sourceExpiryOf(table, snapshots, state) !== undefined;
}

/** Ends a step that has staged its rows in `columns`, and gives the table properties to commit with them. */
export function noteArrivalsRecorded(
  { keepsRows }: DerivedTable,
  current: TableVersion,
  columns: readonly Column[],
  step: Step,
): Record<string, string> {
  if (!keepsRows || !step.expiry) return {};
  if (!step.state.has(GRAIN)) {
    const records = (among: readonly Column[]): boolean => keepsRows.arrivalColumnsOf(among).length > 0;
    const hasUndatedRows = current.files.length > 0 && !records(current.columns);
    if (hasUndatedRows && records(columns)) step.binding.requireRebuild('its input now expires');
    step.state.set(GRAIN, records(columns) && !hasUndatedRows ? numericDigest(keepsRows.grain) : 0);
  }
  return { [FORMAT_PROPERTY]: String(FORMAT_WITH_EXPIRY) };
}

/** Throws if a rebuild's `columns` no longer say when rows arrived. The rebuild after it would lose the kept rows. */
export function assertArrivalsStay(
  { keepsRows, sources, target }: DerivedTable,
  { table }: FormerTable,
  columns: readonly Column[],
): void {
  const [before = [], after = []] = [table.columns, columns].map((among) => keepsRows?.arrivalColumnsOf(among));
  if (after.length >= before.length) return;
  throw new TableError(
    `${target.name} needs ${before.map(({ name }) => name).join(' and ')} to keep the rows whose input has expired from ${sources[0]?.name}. ` +
      'It is left as it is. Take those columns out of silver.drop.',
  );
}

/** What a rebuild must keep of a table, if anything. Throws if those rows have no place in the new definition. */
export async function formerTableOf(
  derivedTable: Pick<DerivedTable, 'destination' | 'sources' | 'target' | 'keepsRows'>,
  targetState: TargetState,
): Promise<FormerTable | undefined> {
  const { destination, sources, target, keepsRows } = derivedTable;
  const { current, state, configuration } = targetState;
  if (!state.get(GRAIN)) return undefined;
  const [root = ''] = parseStored<string[]>(configuration[INPUTS_PROPERTY] ?? '[]', `property ${INPUTS_PROPERTY}`);
  const formerSource = destination.lake.at(root);
  const upTo = expiredUpTo(await formerSource.refresh());
  if (upTo === undefined) return undefined;

  if (keepsRows && state.get(GRAIN) === numericDigest(keepsRows.grain) && sources[0]?.root === root)
    // Even with no row to keep, the expired rows have decided which later ones were duplicates, or late.
    return { table: current, upTo };
  if (current.files.length === 0) return undefined;
  throw new TableError(
    `${target.name} has rows whose input has expired from ${formerSource.name}, and they do not fit another input, kind of table, window or key. ` +
      `It is left as it is. Give the new definition a name of its own, or give up those rows with silt drop ${target.name}.`,
  );
}
