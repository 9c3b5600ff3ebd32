import { mapLimited } from '../concurrency';
import { writeCheckpoint } from '../delta/checkpoint';
import { listLog } from '../delta/log';
import { assertWritable, FORMAT_PROPERTY } from '../delta/protocol';
import type { DeltaTable } from '../delta/table';
import { expiredFiles, expiredLog } from '../delta/vacuum';
import { type SiltError, stopsNoOther } from '../errors';
import { abandonedRebuilds } from '../follow/rebuild';
import { rebuildOf } from '../follow/standing';
import type { Lake } from '../lake/lake';
import { HIDDEN_LOG } from '../lake/lake';
import type { Report } from '../lake/report';
import { hideReplaced } from '../silver/json-lines';
import { counted, grouped } from '../text';
import { type Compacted, type CompactOptions, compactQuarantine, compactTable } from './compaction';
import { type Reader, readersOf } from './readers';
import { assertListed, filesToKeep, publishNotes } from './vacuum';

export interface Upkeep {
  table: string;
  compacted: Compacted;
  checkpoint?: number;
  /** The paths of data files and log files. */
  removed: string[];
}

export type UpkeepOptions = Partial<CompactOptions> & { onTable?(done: Upkeep): void };

/** Compacts, vacuums, checkpoints and trims the log of every table that Silt wrote. Writers and promotion may run meanwhile. */
export async function maintain(
  lake: Lake,
  report: Report,
  { dryRun, deadline = Number.POSITIVE_INFINITY, onTable }: UpkeepOptions = {},
): Promise<void> {
  const tables = await lake.allTables();
  const derived = tables.filter(({ root }) => /^(silver|gold)\//.test(root));
  // A run that is cut short starts elsewhere the next time.
  const first = Number.isFinite(deadline) ? Math.floor(lake.clock.random() * tables.length) : 0;
  for (const table of derived) await table.refresh().catch(unlessEnvironment(() => undefined));

  const inTurn = [...tables.slice(first), ...tables.slice(0, first)];
  for (const table of inTurn) {
    if (lake.clock.now() >= deadline) return;
    const work = async (): Promise<void> => {
      const snapshot = await table.refresh();
      if (snapshot.configuration[FORMAT_PROPERTY] === undefined) return;
      assertWritable(table.name, snapshot);
      const readers = await readersOf(table, derived);
      const done = await maintainTable(lake, table, readers, report, { dryRun, deadline });
      onTable?.(done);
    };
    await work().catch(unlessEnvironment((error) => report.failures.add(error.message)));
  }
}

function unlessEnvironment(handle: (error: SiltError) => unknown): (error: unknown) => void {
  return (error) => {
    if (!stopsNoOther(error)) throw error;
    handle(error);
  };
}

async function maintainTable(
  lake: Lake,
  table: DeltaTable,
  readers: readonly Reader[],
  report: Report,
  options: CompactOptions,
): Promise<Upkeep> {
  const { store, clock, root } = table;
  const { dryRun, deadline } = options;
  const compacted = await compact(lake, table, readers, options);
  // Any commit makes the positions last, and an idle table gets no other.
  if (!dryRun && (await table.lastSeen()).expiring.size > 0) await table.commit(() => ({ operation: 'OPTIMIZE' }));

  const liveBefore = [...(await table.lastSeen()).files.keys()];
  // Listed first, so that a file which is committed meanwhile is in the snapshot.
  const listed = await store.list(root);
  const hasUnseenFiles = await publishNotes(lake, table, dryRun);
  const { version: noted } = await table.lastSeen();
  const snapshot = await table.refresh();
  assertWritable(table.name, snapshot);
  assertListed(table, snapshot, liveBefore, listed);

  const [slowest] = readers;
  const unread = await filesToKeep(table, snapshot, readers, report);
  const mayVacuum = unread && !hasUnseenFiles && !rebuildOf(snapshot);
  const files = mayVacuum ? expiredFiles(table, listed, snapshot, unread) : [];
  const removed = [...files, ...abandonedRebuilds(table, listed, snapshot)].map(({ path }) => path);
  if (!dryRun) await mapLimited(removed, 8, (path) => store.remove(path));

  const log = await listLog(store, root);
  const lastCheckpoint = log.checkpoints.at(-1)?.version ?? 0;
  const checkpoint = lastCheckpoint < snapshot.version ? snapshot.version : undefined;
  if (checkpoint !== undefined) {
    log.checkpoints.push({ version: checkpoint });
    if (!dryRun) await writeCheckpoint(store, root, snapshot, clock.now());
  }
  const firstNeeded = Math.min(noted, (slowest?.position ?? noted) + 1);
  // One at a time, oldest first: a writer that finds its last commit takes it that no later one is gone.
  for (const { path } of expiredLog(table, log, snapshot, firstNeeded)) {
    if (clock.now() >= deadline) break;
    if (!dryRun) await store.remove(path);
    removed.push(path);
  }
  return { table: table.name, compacted, checkpoint, removed };
}

async function compact(
  lake: Lake,
  table: DeltaTable,
  readers: readonly Reader[],
  options: CompactOptions,
): Promise<Compacted> {
  const [layer, name = '', hidden] = table.root.split('/');
  if (layer === 'quarantine') {
    const bronze = await lake.table('bronze', name).refresh();
    if (bronze.exists) return compactQuarantine(lake, name, options);
  }
  if (hidden !== HIDDEN_LOG) return compactTable(table, readers, options);
  if (!options.dryRun) await hideReplaced(table);
  return { before: 0, after: 0 };
}

export function describeUpkeep({
  table,
  compacted: { before, after },
  checkpoint,
  removed,
}: Upkeep): string | undefined {
  const parts = [
    before > 0 && `${counted(before, 'file')} compacted into ${grouped(after)}`,
    checkpoint !== undefined && `checkpoint at version ${checkpoint}`,
    removed.length > 0 && `${counted(removed.length, 'expired file')} removed`,
  ].filter(Boolean);
  return parts.length > 0 ? `${table}: ${parts.join(', ')}.` : undefined;
}
