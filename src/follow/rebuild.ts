import type { TableChange } from '../delta/draft';
import { oldestFirst } from '../delta/files/provenance';
import { inGroups, MissingFileError } from '../delta/files/scan';
import { areLive } from '../delta/maintenance/compact';
import type { Snapshot } from '../delta/snapshot';
import { byteCount, rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { KIND_PROPERTY } from '../lake/kind-view';
import { expiredUpTo } from '../lake/retention';
import { BINDING_PROPERTY, Binding, type LearnedFacts, RebuildRequired } from './binding';
import { OWNER_PROPERTY } from './definition-change';
import type { DerivedTable } from './derived-table';
import { type FormerTable, formerTableOf } from './expired-input';
import { formerDefinitionsProperty } from './fingerprint';
import { fullIncrement, type Increment, sourceAsOf } from './increment';
import {
  type Progress,
  progressIn,
  RebuildFolder,
  type RebuildInput,
  type Share,
  type SourceListing,
} from './rebuild-folder';
import { EVERY_PROPERTY, REFRESH_PROPERTY } from './refresh-mode';
import {
  EMPTY_TABLE,
  positionsAfter,
  type SourcePosition,
  type StagedStep,
  type StepInput,
  type StepOutcome,
  sideTablesOf,
  stageStep,
  withSourcePositions,
} from './staged-step';
import {
  REBUILD_PROPERTY,
  type Rebuild,
  rebuildOf,
  type StagedCommit,
  storedState,
  toDeltaChange,
} from './target-state';

// A rebuild recomputes a table from its whole sources, while readers still see the old rows.
//
// 1. `startRebuild` lists the sources' files and processes the first group. If that is all, it replaces the table at
//    once. Otherwise it saves the list, and registers the rebuild in the table's properties.
// 2. `continueRebuild` processes one more group in each step. These steps commit to a separate Delta log
//    (`rebuild-folder.ts`). Their data files go into the table's own folder, but its log does not list them yet.
// 3. If the source has expired rows, further steps carry over what the table had made of them (`expired-input.ts`).
// 4. After the last group, one commit to the table swaps the old files for the new.

/**
 * Takes the first step, which for a small table is the only one. `learned` is what an earlier attempt found out about
 * the source's values, so that this one does not stop for the same reason.
 */
export async function startRebuild(input: StepInput, cause: string, learned?: LearnedFacts): Promise<StepOutcome> {
  const { derivedTable, targetState, sourceSnapshots, maxVersion, report } = input;
  const { destination, sources, target } = derivedTable;
  const wholes = sourceSnapshots.map((snapshot) => fullIncrement(snapshot, maxVersion));
  const positions = await positionsAfter(input, wholes);
  const listings = wholes.map(({ source }, index) => ({ source, ...(positions[index] as SourcePosition) }));
  if (wholes.some(({ isExact }) => !isExact) && derivedTable.alsoReads) {
    // A compaction has merged rows up to `maxVersion` with later ones. Reading those now would record their problems
    // twice.
    report.wait({ code: 'rebuild_waits_for_table', table: target.name, args: { input: derivedTable.alsoReads.name } });
    return 'done';
  }
  for (const [index, listing] of listings.entries()) {
    // A later delete may have rewritten a file with rows up to `maxVersion`.
    const snapshot = sourceSnapshots[index] as Snapshot;
    if (!derivedTable.alsoReads || listing.version === snapshot.version) continue;
    const source = await sourceAsOf(sources[index] as DeltaTable, snapshot.freeze(), listing.version);
    listing.source = { ...source, files: oldestFirst(source.files) };
  }
  const former = await formerTableOf(derivedTable, targetState);
  // What the expired rows have shown about a field still decides its type.
  const known = learned ?? (former ? Binding.of(targetState.configuration).learned : learnedByRealTable(derivedTable));
  const readWhole = (await derivedTable.query?.sourcesReadWhole(new Set(learned?.facts))) ?? [];
  const increments = listings.map((listing, index) =>
    groupOf(listing, 0, readWhole.includes(sources[index] as DeltaTable) ? 'all' : 'next'),
  );

  let stagedStep: StagedStep;
  try {
    const sideTables = sideTablesOf(destination, target);
    const binding = (): Binding => Binding.fresh(known);
    const state = input.notedState ?? new Map();
    const options = { isRebuilding: true, sideTables, startsEmpty: true, state, binding, former };
    stagedStep = await stageStep(input, increments, EMPTY_TABLE, options);
  } catch (error) {
    if (error instanceof RebuildRequired) return startRebuild(input, cause, error.learned);
    throw error;
  }

  const isSingleStep =
    !former && increments.every(({ files }, index) => files.length === listings[index]?.source.files.length);
  const isCommitted = isSingleStep
    ? await replaceTable(input, stagedStep.commit, listings)
    : await registerRebuild(input, stagedStep.commit, { listings, former }, increments, cause);
  if (!isCommitted) {
    await stagedStep.onConflict();
    return 'conflict';
  }
  stagedStep.onCommitted();
  if (targetState.exists && !isSingleStep)
    report.notify({ code: 'rebuild_started', table: target.name, args: { cause } });
  if (!former) reportExpiredInput(input);
  if (targetState.rebuild) await new RebuildFolder(destination.lake, target, targetState.rebuild.id).remove();
  const isCaughtUp = wholes.every(({ version, latestVersion }) => version >= Math.min(latestVersion, maxVersion));
  return isSingleStep && isCaughtUp ? 'done' : 'more';
}

/** Takes the next step of the rebuild that is registered in the table. */
export async function continueRebuild(input: StepInput, { id, cause }: Rebuild): Promise<StepOutcome> {
  const { destination, target } = input.derivedTable;
  const folder = new RebuildFolder(destination.lake, target, id);
  const toRead = await folder.readInput();
  const snapshot = await folder.log.refresh();
  if (!toRead || !snapshot.exists) return startRebuild(input, cause);

  const progress = progressIn(snapshot, toRead.listings.length);
  const current = snapshot.freeze();
  const state = storedState(snapshot);
  const { configuration } = snapshot;
  const sideTables = sideTablesOf(destination, target, folder.log);
  const share = nextShare(toRead, progress);
  if (!share) {
    const edits = await sideTables.contents();
    const allRows = {
      ...current,
      adds: current.files,
      state,
      edits,
      txns: new Map(),
      configuration: { ...configuration },
    };
    const hasReplaced = await replaceTable(input, allRows, toRead.listings);
    if (hasReplaced && toRead.former) reportKeptRows(input, toRead.former, progress.rowsKept);
    if (rebuildOf(await target.lastSeen())?.id !== id) await folder.remove();
    return hasReplaced ? 'more' : 'conflict';
  }

  const { increments, formerFiles } = share;
  let stagedStep: StagedStep;
  try {
    const binding = (): Binding => Binding.of(configuration);
    const options = { isRebuilding: true, sideTables, startsEmpty: false, state, binding };
    stagedStep = await stageStep(input, increments, current, { ...options, former: toRead.former, formerFiles });
  } catch (error) {
    if (error instanceof RebuildRequired) return startRebuild(input, cause, error.learned);
    // Another engine's VACUUM does not spare the listed files, so start again from the source's current ones.
    const isOutdated = increments.some(({ files }, index) => !areLive(files, input.sourceSnapshots[index] as Snapshot));
    if (error instanceof MissingFileError && isOutdated) return startRebuild(input, cause);
    throw error;
  }
  const isCommitted = await folder.commitStep(stagedStep.commit, share, progress);
  if (rebuildOf(await target.refresh())?.id !== id) {
    // Another process has finished or replaced this rebuild, and is deleting its log. The table may have taken this
    // step's files, so they are not deleted here: upkeep removes them if they are unused.
    await folder.remove();
    return 'conflict';
  }
  if (!isCommitted) {
    await stagedStep.onConflict();
    return 'conflict';
  }
  stagedStep.onCommitted();
  return 'more';
}

/** Undefined once everything has been read. */
function nextShare({ listings, former }: RebuildInput, { filesRead, formerFilesRead }: Progress): Share | undefined {
  // The source with the least left goes first, so that the facts of a join meet a lookup table that is complete.
  const filesLeft = listings.map(({ source }, index) => source.files.slice(filesRead[index]));
  const [next] = filesLeft.filter(({ length }) => length > 0).toSorted((a, b) => byteCount(a) - byteCount(b));
  const increments = listings.map((listing, index) =>
    groupOf(listing, filesRead[index] as number, filesLeft[index] === next ? 'next' : 'none'),
  );
  if (next) return { increments };
  const [formerFiles = []] = inGroups(former?.table.files.slice(formerFilesRead) ?? []);
  return formerFiles.length > 0 ? { increments, formerFiles } : undefined;
}

function reportKeptRows({ derivedTable, report }: StepInput, { upTo }: FormerTable, rows: number): void {
  const args = { rows, input: derivedTable.sources[0]?.name ?? '', upTo };
  const code = rows > 0 ? 'rebuild_kept_rows' : 'built_after_expiry';
  report.notify({ code, table: derivedTable.target.name, args });
}

/** A table that is built now has nothing of the rows that its sources have lost by expiry. */
function reportExpiredInput({
  derivedTable: { sources, target },
  sourceSnapshots,
  targetState,
  report,
}: StepInput): void {
  for (const [index, snapshot] of targetState.exists ? [] : sourceSnapshots.entries()) {
    const upTo = expiredUpTo(snapshot);
    const input = sources[index]?.name ?? '';
    if (upTo !== undefined) report.notify({ code: 'built_after_expiry', table: target.name, args: { input, upTo } });
  }
}

/** A trial run, as in `silt check`, sees only a few rows. It starts from what the real table has learned. */
function learnedByRealTable({ destination, target }: DerivedTable): LearnedFacts | undefined {
  const binding = destination.pipeline.trial?.get(target.name);
  return binding === undefined ? undefined : Binding.of({ [BINDING_PROPERTY]: binding }).learned;
}

/** A step's share of a source, as if the source had gained those files after the ones that have been read. */
function groupOf({ source, version }: SourceListing, filesRead: number, share: 'none' | 'next' | 'all'): Increment {
  const left = source.files.slice(filesRead);
  const files = { none: [], next: inGroups(left)[0] ?? [], all: left }[share];
  const soFar = source.files.slice(0, filesRead + files.length);
  return { files, removed: [], version, source: { ...source, files: soFar }, isExact: true, latestVersion: version };
}

/**
 * Saves the listing and the first step, and registers the rebuild in the table. A new table is created here, and stays
 * empty until the last step. Returns false on a conflict.
 */
async function registerRebuild(
  input: StepInput,
  staged: StagedCommit,
  { listings, former }: RebuildInput,
  increments: readonly Increment[],
  cause: string,
): Promise<boolean> {
  const { derivedTable, targetState, definition } = input;
  const { destination, sources, target } = derivedTable;
  const id = target.clock.uuid();
  const [first, ...others] = listings as [SourceListing, ...SourceListing[]];
  const folder = new RebuildFolder(destination.lake, target, id);
  await folder.saveInput({ listings, former });
  await folder.commitStep(staged, { increments }, progressIn(undefined, listings.length));

  const rebuild: Rebuild = {
    id,
    source: (sources[0] as DeltaTable).root,
    version: first.version,
    otherSources: others.map(({ version }, index) => ({ source: (sources[index + 1] as DeltaTable).root, version })),
    rows: rowCount(listings.flatMap(({ source }) => source.files)),
    definition: definition.fingerprint,
    text: definition.text,
    cause,
  };
  const configuration = {
    ...(targetState.exists ? {} : derivedTable.configuration),
    ...formerDefinitionsProperty(targetState.configuration, definition),
    ...(destination.kind?.id && { [KIND_PROPERTY]: destination.kind.id }),
    [REBUILD_PROPERTY]: JSON.stringify(rebuild),
  };
  const schema = { columns: staged.columns, partitionColumns: staged.partitionColumns };
  const change: TableChange = { operation: 'WRITE', configuration, ...(targetState.exists ? {} : schema) };
  const committed = await target.commit((table) => (targetState.isStale(table) ? undefined : change));
  if (committed === undefined) await folder.remove();
  return committed !== undefined;
}

/** Swaps the table's rows for the rebuilt ones, in one commit. Returns false on a conflict. */
async function replaceTable(
  input: StepInput,
  allRows: StagedCommit,
  listings: readonly SourceListing[],
): Promise<boolean> {
  const { derivedTable, targetState, definition } = input;
  const { destination, target } = derivedTable;
  const sideTables = sideTablesOf(destination, target);
  const edits = await sideTables.asReplacement(allRows.edits);
  // The new definition may be of a kind that does not set these, and a property stays unless it is overwritten.
  const outdated = [OWNER_PROPERTY, REFRESH_PROPERTY, EVERY_PROPERTY].filter((key) => targetState.configuration[key]);
  const configuration = {
    ...Object.fromEntries(outdated.map((key) => [key, derivedTable.configuration?.[key] ?? ''])),
    ...(await sideTables.configuration(edits)),
    ...allRows.configuration,
    ...formerDefinitionsProperty(targetState.configuration, definition),
    ...(targetState.rebuild && { [REBUILD_PROPERTY]: '' }),
  };
  const staged = withSourcePositions(input, { ...allRows, edits, configuration }, listings);
  const committed = await target.commit((table) =>
    targetState.isStale(table) ? undefined : toDeltaChange(staged, table, true),
  );
  return committed !== undefined;
}
