import { publishQuarantine } from '../bronze/quarantine/quarantine';
import { mapLimited } from '../concurrency';
import { commitPath, parseActions, serializeActions } from '../delta/log/actions';
import { writeCheckpoint } from '../delta/log/checkpoint';
import { listLog } from '../delta/log/listing';
import { emptied, isEmptied, PURGES, purgeCountOf } from '../delta/log/purged';
import type { DeltaTable } from '../delta/table';
import { ignoreUnreadableTable } from '../errors';
import { REBUILDS_FOLDER } from '../follow/rebuild-folder';
import { SideTables } from '../follow/side-tables';
import { rebuildOf } from '../follow/target-state';
import { isJsonLines } from '../lake/find-table';
import { HIDDEN_ERASED, HIDDEN_LOG, type Lake, layerAndNameOf, SIDE_TABLE_FOLDERS } from '../lake/lake';
import type { Report } from '../lake/report';
import { hideReplaced } from '../silver/json-lines';
import { folderOf, visiblePath } from '../silver/line-files';
import { UNFINISHED_PREFIX } from '../storage/folder-store';
import type { StoredFile } from '../storage/store';
import { readersOf } from '../upkeep/readers';
import { assertNoDamagedPaths } from '../upkeep/vacuum';

// Deletes everything in a table's folder but its current version, while other processes go on writing. The order matters:
//
// 1. List the folder.
// 2. Commit a new count of purges. A writer that staged one of the listed files before this now has to start again.
// 3. Write a checkpoint, and let the table's readers reach it.
// 4. Delete the listed files that the checkpoint does not name, and the log before it.

/** An instance goes on for up to a minute without checking the log. The rest allows for slow calls and wrong clocks. */
const RECENT_COMMIT_MS = 10 * 60_000;
const DELETIONS_AT_ONCE = 32;

/** A table after step 3. */
interface Prepared {
  table: DeltaTable;
  deadFiles: StoredFile[];
  /** The version of the checkpoint, or -1 for a side table that has staged files and no log. */
  checkpoint: number;
  /** A reader at this position needs nothing that is about to be deleted. */
  leastPosition: number;
}

export interface PurgeOptions {
  /** The names of the pipelines' own tables, none of which can be another's problems table. */
  ownNames: readonly string[];
  promote(): Promise<void>;
}

/** Purges bronze, silver and gold tables with their side tables. Gives those that were purged. */
export async function purge(
  lake: Lake,
  owners: readonly DeltaTable[],
  report: Report,
  { ownNames, promote }: PurgeOptions,
): Promise<DeltaTable[]> {
  const prepared: Prepared[] = [];
  for (const owner of owners) {
    const tables = await prepareWithSideTables(lake, owner, ownNames);
    if (tables) prepared.push(...tables);
    else report.fail({ code: 'purge_held_by_rebuild', table: owner.name, args: {} });
  }
  await promote();

  const derived = (await lake.allTables()).filter(({ root }) => /^(silver|gold)\//.test(root));
  // An unreadable table has been reported already.
  await mapLimited(derived, 8, (table) => table.refresh().catch(ignoreUnreadableTable));
  const purged: DeltaTable[] = [];
  for (const { table, deadFiles, checkpoint, leastPosition } of prepared) {
    const readers = checkpoint < 0 ? [] : await readersOf(table, derived);
    const waiting = readers.find(({ position }) => position < leastPosition);
    if (waiting) {
      report.fail({ code: 'purge_held_by_reader', table: table.name, args: { reader: waiting.name } });
      continue;
    }
    await assertNoDamagedPaths(table, deadFiles);
    await mapLimited(deadFiles, DELETIONS_AT_ONCE, ({ path }) => lake.store.remove(path));
    // A partition's folder has its value in its name, and outlives its files.
    await lake.store.removeEmptyFolders(topFolderOf(table));
    if (checkpoint < 0) continue;
    await purgeLog(table, checkpoint);
    purged.push(table);
  }
  return purged;
}

/** Undefined if the table is being rebuilt. */
async function prepareWithSideTables(
  lake: Lake,
  owner: DeltaTable,
  ownNames: readonly string[],
): Promise<Prepared[] | undefined> {
  const { layer, name } = layerAndNameOf(owner);
  const sideTables = new SideTables(lake, owner, owner, ownNames);
  const others = layer === 'bronze' ? [lake.table('quarantine', name)] : await sideTables.all();
  const tables = [owner, ...others];
  const listings = await mapLimited(tables, 4, filesOf);
  // The count of purges ends the tombstones, by which replaced lines are taken out of view.
  if (isJsonLines(owner)) await hideReplaced(owner);

  const prepared: Prepared[] = [];
  for (const [index, table] of tables.entries()) {
    const listed = listings[index] as StoredFile[];
    if (!(await table.refresh()).exists) {
      if (listed.length > 0) prepared.push({ table, deadFiles: listed, checkpoint: -1, leastPosition: -1 });
      continue;
    }
    const own = await prepare(table, listed);
    if (!own) return undefined;
    prepared.push(own);
    // The owner's notes name files of its side tables, which are live only once they are published.
    if (table === owner) await (layer === 'bronze' ? publishQuarantine(lake, name) : sideTables.publish());
  }
  return prepared;
}

async function prepare(table: DeltaTable, listed: readonly StoredFile[]): Promise<Prepared | undefined> {
  const committed = await table.commit((current) =>
    rebuildOf(current) ? undefined : { operation: 'OPTIMIZE', txns: new Map([[PURGES, purgeCountOf(current) + 1]]) },
  );
  if (committed === undefined) return undefined;
  for (;;) {
    const snapshot = await table.refresh();
    const { version } = snapshot;
    const paths = [...snapshot.files.keys()];
    const live = new Set(paths.map((path) => `${table.root}/${path}`));
    for (const path of isJsonLines(table) ? paths : []) live.add(visiblePath(table, path));
    if (!(await writeCheckpoint(table, snapshot))) continue;
    const deadFiles = listed.filter(({ path }) => !live.has(path));
    return { table, deadFiles, checkpoint: version, leastPosition: version === committed ? version - 1 : version };
  }
}

function topFolderOf(table: DeltaTable): string {
  return isJsonLines(table) ? folderOf(table) : table.root;
}

/** The files that are or were the table's, or were meant to be. The log is not among them, nor is any table inside. */
async function filesOf(table: DeltaTable): Promise<StoredFile[]> {
  const top = topFolderOf(table);
  const files = await table.store.list(top);
  const isOfRebuild = (path: string): boolean => path.startsWith(`${table.root}/${REBUILDS_FOLDER}/`);
  const logs = files.flatMap(({ path }) => (isOfRebuild(path) ? [] : (/^(.*\/)_delta_log\//.exec(path)?.[1] ?? [])));
  const hidden = [HIDDEN_ERASED, HIDDEN_LOG, ...Object.values(SIDE_TABLE_FOLDERS)].map((folder) => `${top}/${folder}/`);
  const otherTables = [...new Set([...hidden, ...logs])].filter((folder) => !`${table.root}/`.startsWith(folder));
  const dataFile = isJsonLines(table) ? /\/part-[\da-f-]{36}\.json$/ : /\.parquet(\.crc)?$/;
  return files.filter(({ path }) => {
    if (otherTables.some((folder) => path.startsWith(folder))) return false;
    if (isOfRebuild(path) || path.includes(`/${UNFINISHED_PREFIX}`)) return true;
    return dataFile.test(path) && !path.includes('/_delta_log/');
  });
}

/** Deletes the log before a checkpoint, and empties those of its commits whose versions a writer may still try to take. */
async function purgeLog(table: DeltaTable, checkpoint: number): Promise<void> {
  const { store, root, clock } = table;
  const { files, commits } = await listLog(store, root);
  const isCommit = new Set(commits);
  // Checkpoints go first, so that no reader replays emptied commits on top of one.
  const others = files.filter((file) => file.version < checkpoint && !isCommit.has(file));
  await mapLimited(others, DELETIONS_AT_ONCE, ({ path }) => store.remove(path));

  let isRecent = false;
  // Oldest first: a writer that still finds its last commit concludes that no later one was deleted.
  for (const { version, modified } of commits.filter((commit) => commit.version < checkpoint)) {
    isRecent ||= modified > clock.now() - RECENT_COMMIT_MS;
    if (!isRecent) await store.remove(commitPath(root, version));
    else {
      const bytes = await store.read(commitPath(root, version));
      const commit = bytes && parseActions(bytes);
      if (commit && !isEmptied(commit)) await store.write(commitPath(root, version), serializeActions(emptied(commit)));
    }
  }
}
