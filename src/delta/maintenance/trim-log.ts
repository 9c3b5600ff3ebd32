import { pagesOf, type StoredFile } from '../../storage/store';
import { versionName } from '../log/actions';
import { type LogFile, type LogListing, listingOf, listLog } from '../log/listing';
import { protectedBefore } from '../log/protocol';
import type { Snapshot } from '../snapshot';
import type { DeltaTable } from '../table';
import { requireRetention } from './retention';

export interface TrimOptions {
  /** Commits from this version on stay. */
  keepFrom: number;
  deadline: number;
  remove(path: string): Promise<void>;
  /** For a dry run: the version of the checkpoint that a real run would have written. */
  assumedCheckpoint?: number;
}

/** Most runs need only the first few files. */
const FILES_IN_A_PAGE = 1000;

/**
 * Deletes the log files before the newest checkpoint that is older than `delta.logRetentionDuration`. Listing starts at
 * the oldest file and stops at the first unexpired commit. So the cost depends only on how much has expired, and a run
 * that is cut short leaves less for the next.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#metadata-cleanup
 */
export async function trimLog(table: DeltaTable, snapshot: Snapshot, trim: TrimOptions): Promise<void> {
  const { store, root, clock } = table;
  const { keepFrom, deadline, remove, assumedCheckpoint } = trim;
  if (snapshot.configuration['delta.enableExpiredLogCleanup']?.toLowerCase() === 'false') return;
  const cutoff = clock.now() - requireRetention(table.name, snapshot.configuration, 'delta.logRetentionDuration');
  const protectionBoundary = protectedBefore(snapshot);
  if (protectionBoundary > keepFrom) return;
  if (
    protectionBoundary > 0 &&
    firstUnexpiredVersion(await listLog(store, root, versionName(protectionBoundary)), cutoff) === protectionBoundary
  )
    return;

  let pending: StoredFile[] = [];
  for await (const page of pagesOf(store, `${root}/_delta_log/0`, { most: FILES_IN_A_PAGE })) {
    const log = listingOf(root, [...pending, ...page.files]);
    if (assumedCheckpoint !== undefined && !page.next) log.checkpoints.push({ version: assumedCheckpoint });
    // The rest of a page's last version may be on the next page.
    const firstUnlisted = page.next ? (log.files.at(-1)?.version ?? 0) : Number.POSITIVE_INFINITY;
    const firstKept = Math.min(firstUnexpiredVersion(log, cutoff), keepFrom + 1);
    const usable = log.checkpoints.filter(
      ({ version }) => version >= protectionBoundary && version < Math.min(firstKept, firstUnlisted),
    );
    const base = usable.at(-1)?.version ?? 0;
    for (const { path, version } of inSafeOrder(log, base)) {
      if (version >= protectionBoundary && clock.now() >= deadline) return;
      await remove(path);
    }
    if (firstKept <= firstUnlisted) return;
    // Under `checkpointProtection` the protected versions must go all at once, so keep listing past the deadline.
    if (clock.now() >= deadline && (protectionBoundary === 0 || base >= protectionBoundary)) return;
    pending = log.files.filter(({ version }) => version >= base);
  }
}

function firstUnexpiredVersion({ commits }: LogListing, cutoff: number): number {
  return commits.find(({ modified }) => modified > cutoff)?.version ?? Number.POSITIVE_INFINITY;
}

/**
 * The files before version `base`, in the order in which to delete them one at a time. Commits go oldest first, because
 * a writer that still finds its last commit concludes that no later one was deleted. Checkpoints go last, as
 * `checkpointProtection` requires.
 */
function inSafeOrder({ files, commits }: LogListing, base: number): LogFile[] {
  return [...new Set([...commits, ...files])].filter(({ version }) => version < base);
}

/** Hadoop's checksums, such as `.00000000000000000007.json.crc`, of versions that the log no longer has. */
export async function strayChecksums({ store, root }: DeltaTable, listed: readonly StoredFile[]): Promise<LogFile[]> {
  const checksums = listingOf(
    root,
    listed.filter(({ path }) => path.startsWith(`${root}/_delta_log/.`)),
  ).files;
  if (checksums.length === 0) return [];
  const [oldest] = listingOf(root, (await store.page(`${root}/_delta_log/0`, { most: 1 })).files).files;
  return checksums.filter(({ version }) => version < (oldest?.version ?? 0));
}
