import { MissingFileError } from '../delta/files/scan';
import { assertWritable } from '../delta/log/protocol';
import { areLive } from '../delta/maintenance/compact';
import type { Snapshot } from '../delta/snapshot';
import { TableError } from '../errors';
import type { Finding } from '../findings/finding';
import type { PipelineFinding, Report } from '../lake/report';
import { bronzeFor } from '../pipeline/destination';
import { Binding, RebuildRequired } from './binding';
import { changeOfDefinition } from './definition-change';
import type { DerivedTable } from './derived-table';
import { type DefinitionFingerprint, fingerprintWithText, REBUILD_REMEDY } from './fingerprint';
import { BrokenHistoryError, type Increment, nextIncrement } from './increment';
import { continueRebuild, startRebuild } from './rebuild';
import { type StepInput, type StepOutcome, sideTablesOf, stageStep, withSourcePosition } from './staged-step';
import { rebuildOf, type StagedCommit, sameColumns, TargetState, tableIdentityOf, toDeltaChange } from './target-state';

// Start here to see how silver and gold are updated. Each step compares a derived table with its source, and then
// waits, appends what is new, or works on a rebuild (`rebuild.ts`).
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
    if (!(error instanceof BrokenHistoryError || error instanceof MissingFileError)) throw error;
    throw new TableError(`${target.name} cannot go on. ${error.message} ${REBUILD_REMEDY}`);
  }
}

async function tryStep(derivedTable: DerivedTable, report: Report, isRebuildRequested: boolean): Promise<StepOutcome> {
  const { source, target } = derivedTable;
  // The target is read first, so that the source's snapshot is never older than the position that the target records.
  const snapshot = await target.refresh();
  const targetState = new TargetState(snapshot, source);
  const targetProperties = { configuration: snapshot.configuration, txns: snapshot.txns };
  const maxVersion = (await derivedTable.maxSourceVersion?.()) ?? Number.POSITIVE_INFINITY;
  const sourceSnapshot = await source.refresh();
  report.endWait(target.name);
  const wait = await waitForInput(derivedTable, sourceSnapshot, maxVersion, isRebuildRequested);
  if (wait) {
    report.wait({ ...wait, table: target.name });
    return 'done';
  }
  if (maxVersion < 0 || !sourceSnapshot.exists) return 'done';
  // A table is not created before its source has rows.
  if (!targetState.exists && sourceSnapshot.files.size === 0) return 'done';
  assertWritable(target.name, snapshot);

  const definition = definitionOf(derivedTable);
  try {
    const definitionChange = targetState.exists
      ? await changeOfDefinition(derivedTable.destination, target, targetProperties, definition, isRebuildRequested)
      : undefined;
    const input = { derivedTable, targetState, sourceSnapshot, maxVersion, definition, report };
    return await appendOrRebuild(input, definitionChange, isRebuildRequested);
  } catch (error) {
    // The error may only mean that another process took this step, and upkeep has since deleted the files it needed.
    if (error instanceof TableError && targetState.isStale(await target.refresh())) return 'conflict';
    throw error;
  }
}

export function definitionOf({ definition, source }: DerivedTable): DefinitionFingerprint {
  return fingerprintWithText({ ...definition, from: source.root });
}

/** What the target waits for, if anything. A pipeline that has had no rows yet is idle, and does not wait. */
async function waitForInput(
  { destination, source, alsoReads }: DerivedTable,
  sourceSnapshot: Snapshot,
  maxVersion: number,
  isRebuildRequested: boolean,
): Promise<Finding | undefined> {
  // Rebuilding the source forces a rebuild of this table too, so any work now would be thrown away.
  if (rebuildOf(sourceSnapshot) && !isRebuildRequested)
    return { code: 'waits_for_rebuild', args: { input: source.name } };
  if (sourceSnapshot.exists) {
    const isHeldBack = alsoReads && maxVersion < 0 && sourceSnapshot.files.size > 0;
    return isHeldBack ? { code: 'waits_for_table', args: { input: alsoReads.name } } : undefined;
  }
  const bronze = await bronzeFor(destination).lastSeen();
  return bronze.files.size > 0 ? { code: 'waits_for_table', args: { input: source.name } } : undefined;
}

/** The spelling that a finding suggests for an unknown name, if any. */
function suggestionIn({ finding }: PipelineFinding): string | undefined {
  return (finding.args as { suggestion?: string } | undefined)?.suggestion;
}

/** `definitionChange` says how the pipeline differs from the definition that the table was built with, if it does. */
async function appendOrRebuild(
  input: StepInput,
  definitionChange: string | undefined,
  isRebuildRequested: boolean,
): Promise<StepOutcome> {
  const { derivedTable, targetState, sourceSnapshot, maxVersion, report } = input;
  const { source, target } = derivedTable;
  if (targetState.rebuild && definitionChange === undefined) return continueRebuild(input, targetState.rebuild);
  const rebuildCause = definitionChange ?? (isRebuildRequested ? 'that was asked for' : undefined);
  if (rebuildCause === undefined) {
    const identity = tableIdentityOf(sourceSnapshot);
    if ((targetState.sourceIdentity ?? identity) !== identity)
      throw new BrokenHistoryError(`${source.name} was deleted and made again.`);
    if ((targetState.position ?? -1) >= Math.min(sourceSnapshot.version, maxVersion)) return 'done';
  }

  const missingColumn = derivedTable.findMissingColumn?.(sourceSnapshot.columns);
  if (missingColumn) {
    report.addPipelineFinding(missingColumn);
    const args = { input: source.name, column: missingColumn.name ?? '', suggestion: suggestionIn(missingColumn) };
    report.wait({ code: 'waits_for_column', table: target.name, args });
    return 'done';
  }
  if (rebuildCause !== undefined) return startRebuild(input, rebuildCause);
  const increment = await nextIncrement(source, sourceSnapshot, targetState.position, maxVersion);
  if (!increment) return startRebuild(input, targetState.exists ? `${source.name} was replaced` : 'it is new');
  try {
    return await append(input, increment);
  } catch (error) {
    if (!(error instanceof RebuildRequired)) throw error;
    return startRebuild(input, error.message, error.learned);
  }
}

/** Stages an increment's rows, and commits them together with the new source position. */
async function append(input: StepInput, increment: Increment): Promise<StepOutcome> {
  const { derivedTable, targetState, sourceSnapshot, maxVersion } = input;
  const { destination, target } = derivedTable;
  const { current, state, exists } = targetState;
  const identity = tableIdentityOf(sourceSnapshot);
  const sideTables = sideTablesOf(destination, target);
  const binding = (): Binding => (exists ? Binding.of(targetState.configuration) : Binding.fresh());

  // Commits that added no rows, such as compactions, only move the position.
  const isEmpty = increment.files.length === 0 && exists;
  const stagedStep = isEmpty
    ? undefined
    : await stageStep(input, increment, current, { sideTables, startsEmpty: !exists, state, binding });
  const noChange = { ...current, adds: [], state, edits: {}, txns: new Map(), configuration: {} };
  let staged: StagedCommit = stagedStep?.commit ?? noChange;
  if (!exists) {
    // A deleted table of the same name may have left its side tables behind.
    const edits = await sideTables.asReplacement(staged.edits);
    const configuration = { ...staged.configuration, ...(await sideTables.configuration(edits)) };
    staged = { ...staged, edits, configuration };
  }

  const commit = withSourcePosition(input, staged, increment.version, identity);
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
  return increment.version < Math.min(increment.latestVersion, maxVersion) ? 'more' : 'done';
}
