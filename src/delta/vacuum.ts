import { UNFINISHED_PREFIX } from '../storage/folder-store';
import type { StoredFile } from '../storage/store';
import type { LogFile, LogListing } from './log';
import { protectedBefore } from './protocol';
import { requireRetention } from './retention';
import type { Snapshot } from './snapshot';
import type { DeltaTable } from './table';

/** A file that no commit names may be a writer's, about to be committed. It gets this long, however short the retention. */
export const SHORTEST_ORPHAN_MS = 3_600_000;

/** The data files that Delta's retention lets go. `listed` must be older than the snapshot. */
export function expiredFiles(
  table: DeltaTable,
  listed: readonly StoredFile[],
  snapshot: Snapshot,
  kept: ReadonlySet<string>,
): StoredFile[] {
  const retention = requireRetention(table.name, snapshot.configuration, 'delta.deletedFileRetentionDuration');
  const now = table.clock.now();
  // A Delta table that someone put inside this one's folder has its own upkeep.
  const nested = [
    ...new Set(listed.flatMap(({ path }) => /^(.+\/)_delta_log\//.exec(path.slice(table.root.length + 1))?.[1] ?? [])),
  ];
  return listed.filter(({ path: fullPath, modified }) => {
    const path = fullPath.slice(table.root.length + 1);
    const parts = path.split('/');
    if (parts.at(-1)?.startsWith(UNFINISHED_PREFIX)) return now - modified > SHORTEST_ORPHAN_MS;
    const isHidden = parts.some(
      (part) => /^[_.]/.test(part) && !snapshot.partitionColumns.some((name) => part.startsWith(`${name}=`)),
    );
    if (isHidden || snapshot.files.has(path) || kept.has(path) || nested.some((folder) => path.startsWith(folder)))
      return false;
    const tombstone = snapshot.tombstones.get(path);
    if (!tombstone) return now - modified > Math.max(retention, SHORTEST_ORPHAN_MS);
    return now - Math.max(modified, tombstone.deletionTimestamp ?? 0) >= retention;
  });
}

/** The log's files before the newest checkpoint that has expired, oldest first. Commits from `keepFrom` on stay. */
export function expiredLog(
  table: DeltaTable,
  { files, commits, checkpoints }: LogListing,
  snapshot: Snapshot,
  keepFrom: number,
): LogFile[] {
  if (snapshot.configuration['delta.enableExpiredLogCleanup']?.toLowerCase() === 'false') return [];
  const cutoff = table.clock.now() - requireRetention(table.name, snapshot.configuration, 'delta.logRetentionDuration');
  const firstYoung = commits.find(({ modified }) => modified > cutoff)?.version ?? Number.POSITIVE_INFINITY;
  const base = checkpoints.findLast(({ version }) => version < firstYoung && version <= keepFrom);
  return base && base.version >= protectedBefore(snapshot) ? files.filter(({ version }) => version < base.version) : [];
}
