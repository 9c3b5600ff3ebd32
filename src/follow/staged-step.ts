import { discardStaged } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import type { Snapshot, TableVersion } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { KIND_PROPERTY } from '../lake/kind-view';
import { layerAndNameOf } from '../lake/lake';
import type { Report } from '../lake/report';
import { mistakesOf } from '../lake/summary';
import type { Destination } from '../pipeline/destination';
import { expandTableName } from '../pipeline/pipeline';
import { BINDING_PROPERTY } from './binding';
import type { DerivedTable, StagedFiles } from './derived-table';
import { assertArrivalsStay, type FormerTable, noteArrivalsRecorded, sourceExpiryOf } from './expired-input';
import { identityAt } from './external-inputs';
import { type DefinitionFingerprint, definitionProperties } from './fingerprint';
import type { Increment } from './increment';
import { mistakeProperties } from './mistakes';
import { SideTables } from './side-tables';
import { Step, type StepOptions } from './step';
import {
  INPUTS_PROPERTY,
  positionId,
  REFRESHED_AT,
  type StagedCommit,
  sourceIdentityId,
  type TargetState,
} from './target-state';

// The part of a step that appending and rebuilding share: staging files, and preparing the commit.

/** What a step starts from: a derived table and its sources, as they were when the step began. */
export interface StepInput {
  derivedTable: DerivedTable;
  targetState: TargetState;
  /** One for each source. */
  sourceSnapshots: readonly Snapshot[];
  /** The last version of a source that may be read. */
  maxVersion: number;
  /** The running pipeline's definition, which may differ from the one that the table stores. */
  definition: DefinitionFingerprint;
  report: Report;
  /** Entries for the table's state that the step commits even if it turns into a rebuild. */
  notedState?: ReadonlyMap<string, number>;
}

/** `conflict` means that another process committed first, so this step changed nothing. */
export type StepOutcome = 'done' | 'more' | 'conflict';

export const EMPTY_TABLE: TableVersion = { version: -1, columns: [], partitionColumns: [], files: [] };

/** `owner` is the log that steps commit to: the target's own, or that of its rebuild. */
export function sideTablesOf(
  { lake, pipeline, table }: Destination,
  target: DeltaTable,
  owner: DeltaTable = target,
): SideTables {
  const isGold = layerAndNameOf(target).layer === 'gold';
  const { gold = {}, silver } = pipeline.definition;
  const templates = isGold ? Object.keys(gold) : [silver?.jsonCopy ?? table];
  const reserved = templates.map((template) => expandTableName(template, table));
  return new SideTables(lake, target, owner, reserved);
}

interface StageOptions extends Pick<StepOptions, 'sideTables' | 'startsEmpty' | 'state' | 'binding' | 'isRebuilding'> {
  /** For each step of a rebuild whose source has lost rows by expiry. */
  former?: FormerTable;
  /** Once the source has been read: the files of `former` from which this step carries rows over. */
  formerFiles?: readonly Add[];
}

/** A step whose files are written. The caller tries to commit them, and then calls one of the two methods. */
export interface StagedStep {
  commit: StagedCommit;
  /** Adds the step's counts and findings to the report. */
  onCommitted(): void;
  /** Deletes the step's files. */
  onConflict(): Promise<void>;
}

/**
 * Writes the files for an increment. Throws `RebuildRequired` if the new rows show that the rows in `current` would now
 * be calculated differently, as when a field of whole numbers gets its first fraction.
 */
export async function stageStep(
  { derivedTable, sourceSnapshots, targetState, report }: StepInput,
  increments: readonly Increment[],
  current: TableVersion,
  { former, formerFiles, ...options }: StageOptions,
): Promise<StagedStep> {
  const { destination, sources, target, configPath, query } = derivedTable;
  const newRows = rowCount(increments.flatMap(({ files }) => files));
  const found = sourceExpiryOf(derivedTable, sourceSnapshots, options.state);
  // A rebuild goes by the expiry as it was when it began, and the rows that it has written itself do not stand.
  const expiry = found && options.isRebuilding ? { ...found, upTo: former?.upTo, former: former?.table } : found;
  const stepOptions = {
    expiry,
    formerSideTables: former && sideTablesOf(destination, target),
    ...options,
    destination,
    target,
    configPath,
    newRows,
    rowsDeleted: targetState.rowsDeleted,
    source: query ? undefined : { ...(sourceSnapshots[0] as Snapshot).freeze(), name: sources[0]?.name },
    subject: query?.subject,
  };
  const derive = (attempt: Step): Promise<StagedFiles> => {
    if (!former || !formerFiles || !derivedTable.keepsRows) return derivedTable.derive(increments, current, attempt);
    const { table, upTo } = former;
    const { source } = increments[0] as Increment;
    return derivedTable.keepsRows.keep({ former: { ...table, files: formerFiles }, current, source, upTo }, attempt);
  };
  const { step, result } = await Step.run(stepOptions, derive);
  if (former) assertArrivalsStay(derivedTable, former, result.columns);
  const formatProperty = noteArrivalsRecorded(derivedTable, current, result.columns, step);
  const { state, edits, binding } = step;
  binding.mistakes = mistakesOf(step.report);
  const configuration = {
    [BINDING_PROPERTY]: binding.toString(),
    ...result.properties,
    ...formatProperty,
    ...mistakeProperties(step.report),
    ...(await options.sideTables.configuration(edits)),
  };
  return {
    commit: { ...result, state, edits, txns: new Map(), configuration },
    onCommitted() {
      step.addToReport(report);
      const isSilver =
        layerAndNameOf(target).layer === 'silver' &&
        sources.some((source) => layerAndNameOf(source).layer === 'bronze');
      if (isSilver) report.rowsRead += newRows;
      if (!formerFiles) report.addRows(target.name, result.rows ?? rowCount(result.adds));
      if (binding.doubt)
        report.notify({ code: 'results_in_doubt', table: target.name, args: { doubt: binding.doubt } });
    },
    async onConflict() {
      const taken = new Set(formerFiles?.map(({ path }) => path));
      const written = result.adds.filter(({ path }) => !taken.has(path));
      await discardStaged(target, written);
      await step.discardEdits();
    },
  };
}

/** How far a step has read one source. */
export interface SourcePosition {
  version: number;
  identity: number;
}

export function positionsAfter(
  { derivedTable: { sources }, sourceSnapshots }: StepInput,
  increments: readonly Increment[],
): Promise<SourcePosition[]> {
  return Promise.all(
    increments.map(async ({ version }, index) => ({
      version,
      identity: await identityAt(sources[index] as DeltaTable, sourceSnapshots[index] as Snapshot, version),
    })),
  );
}

/** Adds what the target records about its origin: its sources' versions and identities, and the definition. */
export function withSourcePositions(
  { derivedTable, definition, targetState }: StepInput,
  staged: StagedCommit,
  positions: readonly SourcePosition[],
  isRefresh = true,
): StagedCommit {
  const { sources, target } = derivedTable;
  // It always rises, so that two processes cannot both refresh a table whose positions stay the same.
  const refreshedAt = Math.max(target.clock.now(), (targetState.refreshedAt ?? 0) + 1);
  const txns = new Map<string, number>(isRefresh ? [[REFRESHED_AT, refreshedAt]] : []);
  for (const [index, source] of sources.entries()) {
    const { version, identity } = positions[index] as SourcePosition;
    txns.set(positionId(source), version).set(sourceIdentityId(source), identity);
  }
  const kindId = derivedTable.destination.kind?.id;
  const configuration = {
    ...(kindId && { [KIND_PROPERTY]: kindId }),
    ...derivedTable.configuration,
    ...staged.configuration,
    ...definitionProperties(definition),
    [INPUTS_PROPERTY]: JSON.stringify(sources.map(({ root }) => root)),
  };
  return { ...staged, txns, configuration };
}
