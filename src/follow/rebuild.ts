import { mapLimited } from '../concurrency';
import type { Change } from '../delta/draft';
import { inGroups, MissingFileError } from '../delta/files/scan';
import { areLive } from '../delta/maintenance/compact';
import { SHORTEST_ORPHAN_MS } from '../delta/maintenance/retention';
import type { Snapshot, TableVersion } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { parseStored } from '../errors';
import { KIND_PROPERTY } from '../lake/kind-view';
import type { Lake } from '../lake/lake';
import type { StoredFile } from '../storage/store';
import { BINDING_PROPERTY, Binding, type Learned, Outgrown } from './binding';
import { supersededBy } from './fingerprint';
import type { Follower } from './follower';
import { everything, type Increment } from './increment';
import { changeOf, identityOf, type Made, REBUILD_PROPERTY, type Rebuild, rebuildOf, stateOf } from './standing';
import { atPosition, companionsOf, type Derived, derive, NOTHING, type Outcome, type Work } from './work';

/**
 * A table is made again from a list of its source's files, a group in each step. The steps commit to a log of their
 * own in a hidden folder, and their data files lie unseen among the table's. One commit of the table then takes them over.
 */

/** In the table's folder. It has a folder for each rebuild. */
export const REBUILDS = '_rebuild';
/** In a rebuild's log: how many of the listed files, and of their rows, have been read. */
const FILES_READ = 'silt:rebuild:files';
export const ROWS_READ = 'silt:rebuild:rows';

/** The source as the rebuild reads it. Upkeep keeps these files meanwhile. */
interface Listing {
  source: TableVersion;
  version: number;
  identity: number;
}

function folderOf(target: DeltaTable, id: string): string {
  return `${target.root}/${REBUILDS}/${id}`;
}

export function logOfRebuild(lake: Lake, target: DeltaTable, id: string): DeltaTable {
  return lake.at(`${folderOf(target, id)}/rows`);
}

/** Takes the first step, which for a small table is the only one. */
export async function startRebuild(work: Work, cause: string, learned?: Learned): Promise<Outcome> {
  const { follower, before, input, until, report } = work;
  const { destination, target } = follower;
  const { source, version, latest, exact } = everything(input, until);
  if (!exact && follower.alsoReads) {
    // A compaction has merged rows that may be read with rows that may not, whose problems would be recorded twice.
    report.wait({ code: 'rebuild_waits_for_table', table: target.name, args: { input: follower.alsoReads.name } });
    return 'done';
  }
  const listing: Listing = { source, version, identity: identityOf(input) };
  const increment = incrementOf(listing, 0);

  let derived: Derived;
  try {
    const companions = companionsOf(destination, target);
    const binding = (): Binding => Binding.fresh(learned ?? learnedElsewhere(follower));
    derived = await derive(work, increment, NOTHING, { companions, isFresh: true, state: new Map(), binding });
  } catch (error) {
    if (error instanceof Outgrown) return startRebuild(work, cause, error.learned);
    throw error;
  }

  const isWhole = increment.files.length === source.files.length;
  const hasLanded = isWhole
    ? await replaceTable(work, derived.made, listing)
    : await announce(work, derived.made, listing, cause);
  if (!hasLanded) {
    await derived.lost();
    return 'lost';
  }
  derived.landed();
  if (before.exists && !isWhole) report.notify({ code: 'rebuild_started', table: target.name, args: { cause } });
  if (before.rebuild) await removeRebuild(destination.lake, target, before.rebuild.id);
  return isWhole && version >= Math.min(latest, until) ? 'done' : 'more';
}

/** Takes a further step of the rebuild that the table names. */
export async function continueRebuild(work: Work, { id, cause }: Rebuild): Promise<Outcome> {
  const { destination, target } = work.follower;
  const { lake } = destination;
  const log = logOfRebuild(lake, target, id);
  const bytes = await lake.store.read(`${folderOf(target, id)}/input.json`);
  const snapshot = await log.refresh();
  if (!bytes || !snapshot.exists) return startRebuild(work, cause);

  const listing = parseStored<Listing>(bytes.toString(), `${REBUILDS}/${id}/input.json`);
  const filesRead = snapshot.txn(FILES_READ) ?? 0;
  const current = snapshot.freeze();
  const state = stateOf(snapshot);
  const { configuration } = snapshot;
  const companions = companionsOf(destination, target, log);
  if (filesRead >= listing.source.files.length) {
    const edits = await companions.contents();
    const made = {
      ...current,
      adds: current.files,
      state,
      edits,
      txns: new Map(),
      configuration: { ...configuration },
    };
    const hasReplaced = await replaceTable(work, made, listing);
    if (rebuildOf(await target.lastSeen())?.id !== id) await removeRebuild(lake, target, id);
    return hasReplaced ? 'more' : 'lost';
  }

  const increment = incrementOf(listing, filesRead);
  let derived: Derived;
  try {
    derived = await derive(work, increment, current, {
      companions,
      isFresh: false,
      state,
      binding: () => Binding.of(configuration),
    });
  } catch (error) {
    if (error instanceof Outgrown) return startRebuild(work, cause, error.learned);
    // Another engine's vacuum does not know what is being read.
    if (error instanceof MissingFileError && !areLive(increment.files, work.input)) return startRebuild(work, cause);
    throw error;
  }
  const hasLanded = await commitProgress(log, derived.made, increment, filesRead);
  if (rebuildOf(await target.refresh())?.id !== id) {
    // A log that is being removed does not tell whether the table took the step's files, so they are left to upkeep.
    await removeRebuild(lake, target, id);
    return 'lost';
  }
  if (!hasLanded) {
    await derived.lost();
    return 'lost';
  }
  derived.landed();
  return 'more';
}

/** A trial starts from what the real table has learned, since it sees only a few rows. */
function learnedElsewhere({ destination, target }: Follower): Learned | undefined {
  const binding = destination.pipeline.trial?.get(target.name);
  return binding === undefined ? undefined : Binding.of({ [BINDING_PROPERTY]: binding }).learned;
}

function incrementOf({ source, version }: Listing, filesRead: number): Increment {
  const [files = []] = inGroups(source.files.slice(filesRead));
  const soFar = source.files.slice(0, filesRead + files.length);
  return { files, version, source: { ...source, files: soFar }, exact: true, latest: version };
}

async function commitProgress(
  log: DeltaTable,
  made: Made,
  { files, source }: Increment,
  filesRead: number,
): Promise<boolean> {
  const txns = new Map([
    [FILES_READ, filesRead + files.length],
    [ROWS_READ, rowCount(source.files)],
  ]);
  const committed = await log.commit((table) => {
    const isNext = (table.txn(FILES_READ) ?? 0) === filesRead;
    return isNext ? changeOf({ ...made, txns }, table, false) : undefined;
  });
  return committed !== undefined;
}

/** Stores the first of several steps, and names the rebuild in the table. A new table stays empty until the last. */
async function announce(work: Work, made: Made, listing: Listing, cause: string): Promise<boolean> {
  const { follower, before, definition } = work;
  const { destination, source, target } = follower;
  const id = target.clock.uuid();
  await target.store.write(`${folderOf(target, id)}/input.json`, Buffer.from(JSON.stringify(listing)));
  await commitProgress(logOfRebuild(destination.lake, target, id), made, incrementOf(listing, 0), 0);

  const rebuild: Rebuild = {
    id,
    source: source.root,
    version: listing.version,
    rows: rowCount(listing.source.files),
    definition: definition.fingerprint,
    text: definition.text,
    cause,
  };
  const configuration = {
    ...supersededBy(before.configuration, definition),
    ...(destination.kind?.id && { [KIND_PROPERTY]: destination.kind.id }),
    [REBUILD_PROPERTY]: JSON.stringify(rebuild),
  };
  const empty = { columns: made.columns, partitionColumns: made.partitionColumns };
  const change: Change = { operation: 'WRITE', configuration, ...(before.exists ? {} : empty) };
  const committed = await target.commit((table) => (before.hasMoved(table) ? undefined : change));
  if (committed === undefined) await removeRebuild(destination.lake, target, id);
  return committed !== undefined;
}

/** The one commit that readers see. */
async function replaceTable(work: Work, whole: Made, { version, identity }: Listing): Promise<boolean> {
  const { follower, before, definition } = work;
  const { destination, target } = follower;
  const companions = companionsOf(destination, target);
  const edits = await companions.replacing(whole.edits);
  const configuration = {
    ...(await companions.configuration(edits)),
    ...whole.configuration,
    ...supersededBy(before.configuration, definition),
    ...(before.rebuild && { [REBUILD_PROPERTY]: '' }),
  };
  const made = atPosition(work, { ...whole, edits, configuration }, version, identity);
  const committed = await target.commit((table) => (before.hasMoved(table) ? undefined : changeOf(made, table, true)));
  return committed !== undefined;
}

/** What this misses, upkeep finds. */
async function removeRebuild(lake: Lake, target: DeltaTable, id: string): Promise<void> {
  const folder = folderOf(target, id);
  lake.forget(folder);
  const files = await lake.store.list(folder);
  await mapLimited(files, 8, ({ path }) => lake.store.remove(path));
}

/** Those of a table's files that belong to a rebuild which it no longer names, or never came to. */
export function abandonedRebuilds(table: DeltaTable, listed: readonly StoredFile[], snapshot: Snapshot): StoredFile[] {
  const current = `${folderOf(table, rebuildOf(snapshot)?.id ?? '')}/`;
  const oldest = table.clock.now() - SHORTEST_ORPHAN_MS;
  const inRebuilds = listed.filter(({ path }) => path.startsWith(`${table.root}/${REBUILDS}/`));
  return inRebuilds.filter(({ path, modified }) => !path.startsWith(current) && modified < oldest);
}
