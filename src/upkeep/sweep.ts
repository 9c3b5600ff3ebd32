import { mapLimited } from '../concurrency';
import { assertWritable } from '../delta/log/protocol';
import { strayChecksums } from '../delta/maintenance/trim-log';
import { abandonedWrites, expiredFiles, fileRetention, isHidden, oldFiles, pathIn } from '../delta/maintenance/vacuum';
import type { Snapshot } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import { abandonedRebuilds, REBUILDS_FOLDER } from '../follow/rebuild-folder';
import { rebuildOf } from '../follow/target-state';
import type { Lake } from '../lake/lake';
import type { Report } from '../lake/report';
import { PAGE_SIZE, type Page, type StoredFile } from '../storage/store';
import { readProgress, type SweepProgress, saveProgress } from './progress';
import type { DownstreamReader } from './readers';
import { assertLiveFilesExist, assertNoDamagedPaths, publishNotes, UnreadFiles } from './vacuum';

export interface SweepOptions {
  dryRun?: boolean;
  deadline: number;
  remove(path: string): Promise<void>;
}

/** A little under a day, so that an hourly timer starts a sweep at the same hour each day. */
const BETWEEN_SWEEPS_MS = 23.5 * 3_600_000;
const DELETIONS_AT_ONCE = 32;
/** A sweep starts with the top level of the table's folder, and the hidden files in its log. */
const FIRST_PREFIXES = ['', '_delta_log/.'];

/**
 * Vacuums a table: lists its folder page by page, apart from the log, and deletes what has expired. Runs with a
 * deadline share one sweep a day, and each resumes where the last one stopped. A run with no deadline sweeps
 * everything.
 */
export async function sweep(
  lake: Lake,
  table: DeltaTable,
  readers: readonly DownstreamReader[],
  report: Report,
  options: SweepOptions,
): Promise<void> {
  const { dryRun, deadline } = options;
  const isResumable = Number.isFinite(deadline) && !dryRun;
  const earlier = isResumable ? await readProgress(table) : undefined;
  const isResumed = earlier !== undefined && earlier.prefixes.length > 0;
  if (earlier && !isResumed && !(await isDue(table, earlier))) return;
  const progress = isResumed ? earlier : { startedAt: table.clock.now(), prefixes: [...FIRST_PREFIXES] };

  const unread = new UnreadFiles(table, readers, report);
  const unlisted = new Set(isResumed ? [] : (await table.lastSeen()).files.keys());
  let candidateFiles: StoredFile[] = [];
  for (let isLast = false; !isLast; ) {
    const snapshot = await table.lastSeen();
    const { files } = await nextPage(table, snapshot, progress, isResumable);
    for (const file of files) unlisted.delete(pathIn(table, file));
    candidateFiles = candidateFiles.concat(
      oldFiles(table, files, snapshot),
      await leftoverFiles(table, files, snapshot),
    );

    const isDone = progress.prefixes.length === 0;
    isLast = isDone || table.clock.now() >= deadline;
    if (!isLast && candidateFiles.length < PAGE_SIZE) continue;
    if (isDone) await assertLiveFilesExist(table, unlisted);
    await removeExpired(lake, table, candidateFiles, unread, options);
    candidateFiles = [];
    if (isResumable) await saveProgress(table, progress);
    isLast ||= table.clock.now() >= deadline;
  }
}

async function isDue(table: DeltaTable, { startedAt }: SweepProgress): Promise<boolean> {
  const interval = Math.min(BETWEEN_SWEEPS_MS, fileRetention(table, await table.lastSeen()));
  return Math.abs(table.clock.now() - startedAt) >= interval;
}

/** Lists one page, and moves `progress` past it. */
async function nextPage(
  table: DeltaTable,
  snapshot: Snapshot,
  progress: SweepProgress,
  isResumable: boolean,
): Promise<Page> {
  const { prefixes, from } = progress;
  const [prefix] = prefixes;
  const page = await table.store
    .page(`${table.root}/${prefix}`, { from, isShallow: prefix === '' })
    .catch(async (error: unknown) => {
      // The store may reject a continuation token from an earlier run, so let the next run start from the beginning.
      if (isResumable && from) await saveProgress(table, { startedAt: progress.startedAt, prefixes: FIRST_PREFIXES });
      throw error;
    });
  for (const folder of page.folders) {
    if (isHidden(folder, snapshot) && folder !== REBUILDS_FOLDER) continue;
    // One listing serves all the partitions of a column.
    const below = /^[^=]+=/.exec(folder)?.[0] ?? `${folder}/`;
    if (!prefixes.includes(below)) prefixes.push(below);
  }
  progress.from = page.next;
  if (!page.next) prefixes.shift();
  return page;
}

/** Files that are not table data: half-written files, abandoned rebuilds and stray checksums. */
async function leftoverFiles(
  table: DeltaTable,
  listed: readonly StoredFile[],
  snapshot: Snapshot,
): Promise<StoredFile[]> {
  const checksums = await strayChecksums(table, listed);
  return [...abandonedWrites(table, listed), ...abandonedRebuilds(table, listed, snapshot), ...checksums];
}

/** Refreshes the snapshot after the listing, so that a file which was committed meanwhile is seen to be live. */
async function removeExpired(
  lake: Lake,
  table: DeltaTable,
  candidateFiles: readonly StoredFile[],
  unread: UnreadFiles,
  { dryRun, remove }: SweepOptions,
): Promise<void> {
  const hasUnseenFiles = await publishNotes(lake, table, dryRun);
  const snapshot = await table.refresh();
  assertWritable(table.name, snapshot);
  const mayVacuum = !hasUnseenFiles && !rebuildOf(snapshot);
  // The snapshot is updated in place, so read it before the next await.
  const dead = oldFiles(table, candidateFiles, snapshot);
  const kept = await unread.upTo(snapshot.version);
  const expired = kept && mayVacuum ? await expiredFiles(table, dead, snapshot, kept) : [];
  await assertNoDamagedPaths(table, expired);
  const paths = new Set(
    [...expired, ...(await leftoverFiles(table, candidateFiles, snapshot))].map(({ path }) => path),
  );
  await mapLimited([...paths], DELETIONS_AT_ONCE, remove);
}
