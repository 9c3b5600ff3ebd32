import { UNFINISHED_PREFIX } from '../../storage/folder-store';
import { hasFiles, type StoredFile } from '../../storage/store';
import { removalTimes } from '../log/checkpoint';
import type { Snapshot } from '../snapshot';
import type { DeltaTable } from '../table';
import { requireRetention, SHORTEST_ORPHAN_MS } from './retention';

// Delta's VACUUM rules: which files in a table's folder may be deleted. src/upkeep/sweep.ts lists and deletes them.

export { SHORTEST_ORPHAN_MS };

/** A stored file's path relative to its table, as the log names it. */
export function pathIn({ root }: DeltaTable, { path }: StoredFile): string {
  return path.slice(root.length + 1);
}

export function fileRetention({ name }: DeltaTable, { configuration }: Snapshot): number {
  return requireRetention(name, configuration, 'delta.deletedFileRetentionDuration');
}

/** Whether Delta's readers and VACUUM ignore this name. They skip `_x` and `.x`, except for partition folders. */
export function isHidden(name: string, { partitionColumns }: Snapshot): boolean {
  return /^[_.]/.test(name) && !partitionColumns.some((column) => name.startsWith(`${column}=`));
}

/** The half-written files that a killed process left behind. */
export function abandonedWrites({ clock }: DeltaTable, listed: readonly StoredFile[]): StoredFile[] {
  const oldest = clock.now() - SHORTEST_ORPHAN_MS;
  return listed.filter(({ path, modified }) => modified < oldest && path.includes(`/${UNFINISHED_PREFIX}`));
}

/** The data files that are not live, and older than the retention. Only these can have expired. */
export function oldFiles(table: DeltaTable, listed: readonly StoredFile[], snapshot: Snapshot): StoredFile[] {
  const latest = table.clock.now() - fileRetention(table, snapshot);
  return listed.filter((file) => {
    const path = pathIn(table, file);
    if (file.modified > latest || snapshot.files.has(path)) return false;
    return !path.split('/').some((part) => isHidden(part, snapshot));
  });
}

/**
 * The data files whose retention has passed, apart from the paths in `kept`. List the files before reading the
 * snapshot, or a file that was committed in between would look like an orphan.
 */
export async function expiredFiles(
  table: DeltaTable,
  listed: readonly StoredFile[],
  snapshot: Snapshot,
  kept: ReadonlySet<string>,
): Promise<StoredFile[]> {
  const now = table.clock.now();
  const retention = fileRetention(table, snapshot);
  const old = oldFiles(table, listed, snapshot).filter((file) => !kept.has(pathIn(table, file)));
  const times = await removalTimes(
    table,
    snapshot,
    old.map((file) => pathIn(table, file)),
  );
  if (!times) return [];
  const expired = old.filter((file) => {
    const removedAt = times.get(pathIn(table, file));
    return removedAt === undefined ? now - file.modified > SHORTEST_ORPHAN_MS : now - removedAt >= retention;
  });
  return outsideOtherTables(table, expired);
}

/** Leaves out the files of any other Delta table that someone has put inside this table's folder. */
async function outsideOtherTables(table: DeltaTable, files: readonly StoredFile[]): Promise<StoredFile[]> {
  const foldersOf = (file: StoredFile): string[] => {
    const parts = pathIn(table, file).split('/');
    return parts.slice(1).map((_, depth) => parts.slice(0, depth + 1).join('/'));
  };
  const tables = new Set<string>();
  for (const folder of new Set(files.flatMap(foldersOf))) {
    if (await hasFiles(table.store, `${table.root}/${folder}/_delta_log/`)) tables.add(folder);
  }
  return files.filter((file) => !foldersOf(file).some((folder) => tables.has(folder)));
}
