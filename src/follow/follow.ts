import { MissingFileError } from '../delta/files/scan';
import { assertNoReadOnlyFeatures, assertWritable } from '../delta/log/protocol';
import { areLive } from '../delta/maintenance/compact';
import type { Snapshot } from '../delta/snapshot';
import { TableError } from '../errors';
import { describeExternalChange, type ExternalChange } from '../findings/external';
import type { Finding } from '../findings/finding';
import { isExternal } from '../lake/external';
import type { PipelineFinding, Report } from '../lake/report';
import { hasNoPositions } from '../migration/sql-tables';
import { bronzeFor } from '../pipeline/destination';
import { Binding, RebuildRequired } from './binding';
import { changeOfDefinition } from './definition-change';
import type { DerivedTable } from './derived-table';
import { mustStartRecordingArrivals } from './expired-input';
import { externalChangeOf } from './external-inputs';
import { type DefinitionFingerprint, fingerprintWithText, REBUILD_REMEDY } from './fingerprint';
import { noteForeignDeletes } from './foreign-deletes';
import { BrokenHistoryError, emptyIncrement, type Increment, nextIncrement } from './increment';
import { continueRebuild, startRebuild } from './rebuild';
import { EVERY_PROPERTY, storedEveryMs } from './refresh-mode';
import {
  positionsAfter,
  type StepInput,
  type StepOutcome,
  sideTablesOf,
  stageStep,
  withSourcePositions,
} from './staged-step';
import {
  GENERATION,
  rebuildOf,
  type StagedCommit,
  sameColumns,
  TargetState,
  tableIdentityOf,
  toDeltaChange,
} from './target-state';

// Start here to see how silver and gold are updated. This is the one runner for every kind of table. Each step compares
// a table's positions with its sources, and then waits, applies what they have gained and lost, or works on a rebuild
// (`rebuild.ts`). What a change does to the table's rows is up to its `derive`.
//
// Several processes may work on one table without a lock. A step writes its files first, and commits them only if no
// other process has advanced the table meanwhile.

/** Takes one step of bounded size, and returns whether there is more to do. `rebuild` starts a rebuild. */
export async function advance(derivedTable: DerivedTable, report: Report, rebuild = false): Promise<boolean> {
  const { destination, target } = derivedTable;
  try {
    let outcome = await tryStep(derivedTable, report, rebuild);
    while (rebuild && outcome === 'conflict') outcome = await tryStep(derivedTable, report, rebuild);
    await sideTablesOf(destination, target).publish();
    await derivedTable.afterStep?.();
    return outcome !== 'done';
  } catch (error) {
    if (!isBrokenHistory(error)) throw error;
    throw new TableError(`${target.name} cannot go on. ${error.message} ${REBUILD_REMEDY}`);
  }
}

export function definitionOf({ definition }: Pick<DerivedTable, 'definition'>): DefinitionFingerprint {
  return fingerprintWithText(definition);
}

function isBrokenHistory(error: unknown): error is TableError {
  return error instanceof BrokenHistoryError || error instanceof MissingFileError;
}

async function tryStep(derivedTable: DerivedTable, report: Report, isRebuildRequested: boolean): Promise<StepOutcome> {
  const { sources, target, query } = derivedTable;
  // The target is read first, so that no source's snapshot is older than the position that the target records.
  const snapshot = await target.refresh();
  const targetState = new TargetState(snapshot, sources);
  const targetProperties = { configuration: snapshot.configuration, txns: snapshot.txns };
  const lacksPositions = query !== undefined && hasNoPositions(snapshot, snapshot.txn(GENERATION));
  const maxVersion = (await derivedTable.maxSourceVersion?.()) ?? Number.POSITIVE_INFINITY;
  const sourceSnapshots: Snapshot[] = [];
  for (const source of sources) sourceSnapshots.push(await source.refresh());
  report.endWait(target.name);
  const wait = await waitForInput(derivedTable, sourceSnapshots, maxVersion, isRebuildRequested);
  if (wait) {
    report.wait({ ...wait, table: target.name });
    return 'done';
  }
  if (maxVersion < 0 || sourceSnapshots.some(({ exists }) => !exists)) return 'done';
  // A table is not created before its source has rows. A query can have a result without any.
  if (!targetState.exists && !query && sourceSnapshots.every(({ files }) => files.size === 0)) return 'done';
  assertWritable(target.name, snapshot);
  for (const [index, { name }] of query ? [] : sources.entries())
    assertNoReadOnlyFeatures(name, sourceSnapshots[index] as Snapshot);

  const definition = definitionOf(derivedTable);
  const input = { derivedTable, targetState, sourceSnapshots, maxVersion, definition, report };
  try {
    const definitionChange = targetState.exists
      ? await changeOfDefinition(derivedTable.destination, target, targetProperties, definition, isRebuildRequested)
      : undefined;
    if (targetState.rebuild && definitionChange === undefined) return await continueRebuild(input, targetState.rebuild);
    const asked = isRebuildRequested ? 'that was asked for' : undefined;
    const changed =
      (definitionChange ?? asked) ? undefined : await externalChangeOf(targetState, sources, sourceSnapshots);
    if (changed) return await refreshForExternal(input, changed);
    return await updateOrRebuild(
      input,
      definitionChange ?? asked ?? (lacksPositions ? 'it is now updated incrementally' : undefined),
    );
  } catch (error) {
    // The error may only mean that another process took this step, and upkeep has since deleted the files it needed.
    if (error instanceof TableError && targetState.isStale(await target.refresh())) return 'conflict';
    if (!query || !isBrokenHistory(error)) throw error;
    // A SQL table holds nothing that its sources cannot give again, so it needs no one's consent to start over.
    for (const [index, source] of sources.entries()) sourceSnapshots[index] = await source.refresh();
    const cleaned = sources.filter(
      ({ root }, index) => isExternal(root) && targetState.positions[index] !== sourceSnapshots[index]?.version,
    );
    if (!targetState.exists || cleaned.length === 0) return startRebuild(input, 'a source no longer has its history');
    return refreshForExternal(input, { input: cleaned.map(({ name }) => name).join(' or '), change: 'cleaned' });
  }
}

/** Rebuilds a table because of what an external table's owner has done. That is told even if it takes only one step. */
async function refreshForExternal(
  input: StepInput,
  args: { input: string; change: ExternalChange },
): Promise<StepOutcome> {
  const outcome = await startRebuild(input, describeExternalChange(args));
  const table = input.derivedTable.target.name;
  if (outcome !== 'conflict') input.report.notify({ code: 'external_full_refresh', table, args });
  return outcome;
}

/** What the target waits for, if anything. A pipeline that has had no rows yet is idle, and does not wait. */
async function waitForInput(
  { destination, sources, alsoReads }: DerivedTable,
  snapshots: readonly Snapshot[],
  maxVersion: number,
  isRebuildRequested: boolean,
): Promise<Finding | undefined> {
  for (const [index, { name: input }] of sources.entries()) {
    const snapshot = snapshots[index] as Snapshot;
    // Rebuilding the source forces a rebuild of this table too, so any work now would be thrown away.
    if (rebuildOf(snapshot) && !isRebuildRequested) return { code: 'waits_for_rebuild', args: { input } };
    if (alsoReads && maxVersion < 0 && snapshot.files.size > 0)
      return { code: 'waits_for_table', args: { input: alsoReads.name } };
    if (!snapshot.exists && (await bronzeFor(destination).lastSeen()).files.size > 0)
      return { code: 'waits_for_table', args: { input } };
  }
  return undefined;
}

/** The name that a finding offers in place of a misspelt one, if it offers any. */
function suggestionIn({ finding }: PipelineFinding): string | undefined {
  return (finding.args as { suggestion?: string }).suggestion;
}

/** `rebuildCause` is set if the table must be rebuilt whatever its sources hold. */
async function updateOrRebuild(input: StepInput, rebuildCause: string | undefined): Promise<StepOutcome> {
  const { derivedTable, targetState, sourceSnapshots, maxVersion, report } = input;
  const { sources, target, query } = derivedTable;
  if (rebuildCause === undefined && !isDue(input)) return storeChangedEvery(input);

  const missingColumn = derivedTable.findMissingColumn?.(sourceSnapshots[0]?.columns ?? []);
  if (missingColumn) {
    report.addPipelineFinding(missingColumn);
    const args = {
      input: sources[0]?.name ?? '',
      column: missingColumn.name ?? '',
      suggestion: suggestionIn(missingColumn),
    };
    report.wait({ code: 'waits_for_column', table: target.name, args });
    return 'done';
  }
  if (rebuildCause !== undefined) return startRebuild(input, rebuildCause);
  if (query && !targetState.exists) return startRebuild(input, 'it is new');

  const reading = {
    mustBeExact: query !== undefined || derivedTable.readsOldRows,
    skipsExpiry: derivedTable.keepsRows !== undefined,
  };
  const increments: Increment[] = [];
  for (const [index, source] of sources.entries()) {
    const [snapshot, position] = [sourceSnapshots[index] as Snapshot, targetState.positions[index]];
    // A name in a query can come to mean another table, as when one of that exact case is made.
    if (query && position === undefined) return startRebuild(input, `it now reads ${source.name}`);
    const increment =
      position === snapshot.version
        ? emptyIncrement(snapshot, position)
        : await nextIncrement(source, snapshot, position, maxVersion, reading);
    if (!increment) return startRebuild(input, targetState.exists ? `${source.name} was replaced` : 'it is new');
    increments.push(increment);
  }
  const noted = { ...input, notedState: noteForeignDeletes(input, increments) };
  try {
    return await update(noted, increments);
  } catch (error) {
    if (!(error instanceof RebuildRequired)) throw error;
    return startRebuild(noted, error.message, error.learned);
  }
}

/** Whether the table has anything to do now. Throws if one of its sources is no longer the table that it was. */
function isDue({ derivedTable, targetState, sourceSnapshots, maxVersion }: StepInput): boolean {
  const { sources, target, query } = derivedTable;
  let isBehind = !targetState.exists || mustStartRecordingArrivals(derivedTable, sourceSnapshots, targetState);
  for (const [index, snapshot] of sourceSnapshots.entries()) {
    const identity = tableIdentityOf(snapshot);
    // An external source has been checked by `externalChangeOf`.
    if (!isExternal(sources[index]?.root ?? '') && (targetState.sourceIdentities[index] ?? identity) !== identity)
      throw new BrokenHistoryError(`${sources[index]?.name} was deleted and re-created.`);
    isBehind ||= (targetState.positions[index] ?? -1) < Math.min(snapshot.version, maxVersion);
  }
  if (!query || !targetState.exists) return isBehind;
  const isPutOff = query.everyMs > 0 && target.clock.now() < (targetState.refreshedAt ?? 0) + query.everyMs;
  const isInBacklog = targetState.state.get(IN_BACKLOG) === 1;
  return (isBehind || query.readsClock) && (!isPutOff || isInBacklog || derivedTable.destination.isUrgent === true);
}

/** A new `every` can put off the very refresh that would store it, and status would then take the table to be late. */
async function storeChangedEvery({ derivedTable: { target, query }, targetState }: StepInput): Promise<StepOutcome> {
  if (query && query.everyMs !== storedEveryMs(targetState))
    await target.commit(() => ({ operation: 'WRITE', configuration: { [EVERY_PROPERTY]: String(query.everyMs) } }));
  return 'done';
}

/** A key in a table's state: 1 while a refresh has further steps to take, which `every` must not put off. */
const IN_BACKLOG = 'in-backlog';

/** Stages what some increments do to the table, and commits that together with the new positions. */
async function update(input: StepInput, increments: readonly Increment[]): Promise<StepOutcome> {
  const { derivedTable, targetState, sourceSnapshots, maxVersion } = input;
  const { destination, target, query } = derivedTable;
  const { current, exists } = targetState;
  const state = new Map([...targetState.state, ...(input.notedState ?? [])]);
  const positions = await positionsAfter(input, increments);
  const hasMore = increments.some(({ version, latestVersion }) => version < Math.min(latestVersion, maxVersion));
  const sideTables = sideTablesOf(destination, target);
  const binding = (): Binding => (exists ? Binding.of(targetState.configuration) : Binding.fresh());

  // Commits that changed no rows, such as compactions, only move the positions.
  const startsRecording = mustStartRecordingArrivals(derivedTable, sourceSnapshots, targetState);
  const hasWork =
    !exists ||
    startsRecording ||
    query?.readsClock ||
    increments.some(({ files, removed, hasNewMetadata }) => files.length + removed.length > 0 || hasNewMetadata) ||
    (await derivedTable.hasPendingWork?.(state));
  const stagedStep = hasWork
    ? await stageStep(input, increments, current, { sideTables, startsEmpty: !exists, state, binding })
    : undefined;
  const noChange = { ...current, adds: [], state, edits: {}, txns: new Map(), configuration: {} };
  let staged: StagedCommit = stagedStep?.commit ?? noChange;
  if (!exists) {
    // A deleted table of the same name may have left its side tables behind.
    const edits = await sideTables.asReplacement(staged.edits);
    const configuration = { ...staged.configuration, ...(await sideTables.configuration(edits)) };
    staged = { ...staged, edits, configuration };
  }
  if (query?.everyMs) staged = { ...staged, state: new Map(staged.state).set(IN_BACKLOG, Number(hasMore)) };
  // A query that reads the clock must not fill the log with commits that say nothing.
  const hasMoved = positions.some(({ version }, index) => version !== targetState.positions[index]);
  const hasChanges = staged.adds.length + (staged.removes?.length ?? 0) + Object.keys(staged.edits).length > 0;
  if (!hasMoved && !hasChanges && !startsRecording && !query?.everyMs) return 'done';

  const commit = withSourcePositions(input, staged, positions, stagedStep !== undefined);
  const committed = await target.commit((table) => {
    if (targetState.isStale(table)) return undefined;
    // A compaction may have removed files that this step rewrote, or another engine may have changed the schema.
    if (!areLive(commit.removes ?? [], table) || !sameColumns(table.columns, current.columns)) return undefined;
    return toDeltaChange(commit, table, false);
  });
  if (committed === undefined) {
    await stagedStep?.onConflict();
    return 'conflict';
  }
  stagedStep?.onCommitted();
  return hasMore ? 'more' : 'done';
}
