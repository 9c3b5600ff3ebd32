import { mapLimited } from '../concurrency';
import { writeCheckpoint } from '../delta/log/checkpoint';
import { hasCheckpoint } from '../delta/log/listing';
import { assertWritable, FORMAT_PROPERTY } from '../delta/log/protocol';
import { type TrimOptions, trimLog } from '../delta/maintenance/trim-log';
import type { DeltaTable } from '../delta/table';
import { isIsolatedFailure } from '../errors';
import { isJsonLines } from '../lake/find-table';
import { hiddenFolderOf, type Lake, layerAndNameOf } from '../lake/lake';
import type { Report } from '../lake/report';
import { hideReplaced } from '../silver/json-lines';
import { counted, withCommas } from '../text';
import { type CompactionCounts, type CompactOptions, compactQuarantine, compactTable } from './compaction';
import { expireRows } from './expiry';
import { type DownstreamReader, readersOf } from './readers';
import { sweep } from './sweep';
import { publishNotes } from './vacuum';

/** What upkeep did to one table. */
export interface UpkeepResult {
  table: string;
  /** Set for a table that is hidden in that one's folder, such as `_keys`. */
  hidden?: string;
  /** How many rows `retain` has removed. */
  expired: number;
  compacted: CompactionCounts;
  checkpoint?: number;
  /** How many data files and log files were deleted. */
  removed: number;
}

export interface UpkeepOptions extends Partial<CompactOptions> {
  onTable?(done: UpkeepResult): void;
  onRemoved?(path: string): void;
}

/** A table that has been compacted, and is ready to be cleaned up. */
interface CompactedTable {
  table: DeltaTable;
  readers: readonly DownstreamReader[];
  /** The first commit that a reader or a note may still need. */
  keepFrom: number;
  done: UpkeepResult;
}

/**
 * Compaction stops at half of a run's time and vacuum at three quarters, so that a backlog in one phase cannot starve
 * the later ones.
 */
const [COMPACTION_SHARE, VACUUM_SHARE] = [0.5, 0.75];
/** A log's files must be deleted one at a time, so speed comes from trimming several tables' logs at once. */
const LOGS_AT_ONCE = 32;

/** Expires, compacts, checkpoints, vacuums and trims the log of every table that Silt wrote. Writers and promotion may run meanwhile. */
export async function maintain(
  lake: Lake,
  report: Report,
  { dryRun, deadline = Number.POSITIVE_INFINITY, onTable, onRemoved }: UpkeepOptions = {},
): Promise<void> {
  const { clock, store } = lake;
  const tables = await lake.allTables();
  const derived = tables.filter(({ root }) => /^(silver|gold)\//.test(root));
  // An unreadable table is reported below, when its own turn comes.
  await mapLimited(derived, 8, (table) => table.refresh().catch(onIsolatedFailure(() => undefined)));
  const reportFailureOf = (table: DeltaTable): ((error: unknown) => undefined) =>
    onIsolatedFailure((message) => report.fail({ code: 'failed', table: table.name, args: { message } }));
  const started = clock.now();
  const endOf = (share: number): number => started + share * (deadline - started);
  const remover =
    (done: UpkeepResult) =>
    async (path: string): Promise<void> => {
      if (!dryRun) await store.remove(path);
      done.removed++;
      onRemoved?.(path);
    };

  // Start at a random table, so that runs which hit their deadline do not always miss the same tables.
  const first = Number.isFinite(deadline) ? Math.floor(clock.random() * tables.length) : 0;
  const compactedTables: CompactedTable[] = [];
  for (const table of [...tables.slice(first), ...tables.slice(0, first)]) {
    if (clock.now() >= endOf(COMPACTION_SHARE)) break;
    const options = { dryRun, deadline: endOf(COMPACTION_SHARE) };
    const result = await compactAndCheckpoint(lake, table, derived, report, options).catch(reportFailureOf(table));
    if (result) compactedTables.push(result);
  }

  const healthy = new Set(compactedTables);
  for (const each of compactedTables) {
    if (clock.now() >= endOf(VACUUM_SHARE)) break;
    const options = { dryRun, deadline: endOf(VACUUM_SHARE), remove: remover(each.done) };
    await sweep(lake, each.table, each.readers, report, options).catch((error: unknown) => {
      reportFailureOf(each.table)(error);
      healthy.delete(each);
    });
  }

  await mapLimited([...healthy], LOGS_AT_ONCE, async ({ table, keepFrom, done }) => {
    if (clock.now() >= deadline) return;
    const trim: TrimOptions = {
      keepFrom,
      deadline,
      remove: remover(done),
      assumedCheckpoint: dryRun ? done.checkpoint : undefined,
    };
    await table
      .forWriting()
      .then((snapshot) => trimLog(table, snapshot, trim))
      .catch(reportFailureOf(table));
  });
  for (const { done } of compactedTables) onTable?.(done);
}

/** A `catch` handler that passes one table's failure to `handle`, and rethrows any other error. */
function onIsolatedFailure(handle: (message: string) => unknown): (error: unknown) => undefined {
  return (error) => {
    if (!isIsolatedFailure(error)) throw error;
    handle(error.message);
    return undefined;
  };
}

/** Expires, compacts and checkpoints. Undefined for a table that is not Silt's. */
async function compactAndCheckpoint(
  lake: Lake,
  table: DeltaTable,
  derived: readonly DeltaTable[],
  report: Report,
  options: CompactOptions,
): Promise<CompactedTable | undefined> {
  const { dryRun } = options;
  const found = await table.refresh();
  if (found.configuration[FORMAT_PROPERTY] === undefined) return undefined;
  assertWritable(table.name, found);
  const expired = await expireRows(lake, table, derived, report, {
    dryRun,
    isExact: !Number.isFinite(options.deadline),
  });
  const readers = await readersOf(table, derived);
  const compacted = await compact(lake, table, readers, options);
  // Any commit dates ahead the positions that could expire. An idle table gets no commits, so make an empty one.
  if (!dryRun && (await table.lastSeen()).expiringPositions.size > 0)
    await table.commit(() => ({ operation: 'OPTIMIZE' }));

  await publishNotes(lake, table, dryRun);
  const { version: publishedVersion } = await table.lastSeen();
  const keepFrom = Math.min(publishedVersion, (readers[0]?.position ?? publishedVersion) + 1);
  const checkpoint = await addCheckpoint(table, dryRun);
  return {
    table,
    readers,
    keepFrom,
    done: { table: table.name, hidden: hiddenFolderOf(table), expired, compacted, checkpoint, removed: 0 },
  };
}

/** Checkpoints the latest version, and gives that version. Undefined if no checkpoint was written. */
async function addCheckpoint(table: DeltaTable, dryRun: boolean | undefined): Promise<number | undefined> {
  // The first try fails if the checkpoint that this process loaded has since been deleted. A refresh mends that.
  for (let tries = 0; tries < 2; tries++) {
    const snapshot = await table.refresh();
    if (snapshot.version <= 0 || (await hasCheckpoint(table.store, table.root, snapshot.version))) break;
    const { version } = snapshot;
    if (dryRun || (await writeCheckpoint(table, snapshot))) return version;
  }
  return undefined;
}

async function compact(
  lake: Lake,
  table: DeltaTable,
  readers: readonly DownstreamReader[],
  options: CompactOptions,
): Promise<CompactionCounts> {
  const { layer, name } = layerAndNameOf(table);
  if (layer === 'quarantine') {
    const bronze = await lake.table('bronze', name).refresh();
    if (bronze.exists) return compactQuarantine(lake, name, options);
  }
  if (!isJsonLines(table)) return compactTable(table, readers, options);
  if (!options.dryRun) await hideReplaced(table);
  return { before: 0, after: 0 };
}

export function describeUpkeep(
  { table, hidden, expired, compacted: { before, after }, checkpoint, removed }: UpkeepResult,
  isDryRun: boolean = false,
): string | undefined {
  const parts = [
    expired > 0 && `${counted(expired, 'row')} ${isDryRun ? 'would expire' : 'expired'}`,
    before > 0 && `${counted(before, 'file')} compacted into ${withCommas(after)}`,
    checkpoint !== undefined && `checkpoint at version ${checkpoint}`,
    removed > 0 && `${counted(removed, 'expired file')} removed`,
  ].filter(Boolean);
  return parts.length > 0 ? `${table}${hidden ? ` (${hidden})` : ''}: ${parts.join(', ')}.` : undefined;
}
