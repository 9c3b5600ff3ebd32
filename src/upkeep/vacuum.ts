import { publishQuarantine } from '../bronze/quarantine';
import type { Snapshot } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { Companions, ownerOf } from '../follow/companions';
import { rebuildOf } from '../follow/standing';
import { HIDDEN_LOG, type Lake, placeOf } from '../lake/lake';
import type { Report } from '../lake/report';
import type { StoredFile } from '../storage/store';
import { counted } from '../text';
import { type Reader, unreadFiles } from './readers';

/**
 * Has the tables that change together with this one take over their newest files, which only a note names until then.
 * Gives whether this table still has files that its log does not show.
 */
export async function publishNotes(lake: Lake, table: DeltaTable, dryRun: boolean | undefined): Promise<boolean> {
  const { layer, name } = placeOf(table);
  if (layer === 'bronze' || layer === 'quarantine') {
    await lake.table('bronze', name).refresh();
    if (!dryRun) await publishQuarantine(lake, name);
    return false;
  }
  const owner = (await ownerOf(lake, table)) ?? table;
  const isBeingRebuilt = rebuildOf(await owner.refresh()) !== undefined;
  if (!dryRun) await new Companions(lake, owner).publish();
  return isBeingRebuilt;
}

/** A live file that is not there may be another that the log was misread for, which would then seem to be nobody's. */
export function assertListed(
  table: DeltaTable,
  snapshot: Snapshot,
  liveBefore: readonly string[],
  listed: readonly StoredFile[],
): void {
  // Those of JSON Lines have moved into view.
  if (table.root.endsWith(`/${HIDDEN_LOG}`)) return;
  const present = new Set(listed.map(({ path }) => path.slice(table.root.length + 1)));
  const missing = liveBefore.find((path) => !present.has(path) && snapshot.files.has(path));
  if (missing === undefined) return;
  throw new TableError(
    `${table.name} names the file ${missing}, which is not there, so nothing of it was deleted. Restore the file, or the log, from a backup.`,
  );
}

/** The files that a table's readers have yet to read. Undefined if that may be any. */
export async function filesToKeep(
  table: DeltaTable,
  snapshot: Snapshot,
  readers: readonly Reader[],
  report: Report,
): Promise<Set<string> | undefined> {
  const rebuilding = readers.find(({ isRebuilding }) => isRebuilding);
  if (rebuilding) {
    report.notices.add(`${table.name} keeps its old files while ${rebuilding.name} is being made again from them.`);
    return undefined;
  }
  const [slowest] = readers;
  if (!slowest) return new Set();
  const unread = await unreadFiles(table, snapshot, slowest);
  if (unread) return unread;
  const behind = counted(snapshot.version - slowest.position, 'commit');
  report.notices.add(
    `${table.name} keeps its old files, since ${slowest.name} is ${behind} behind. Promote, rebuild or delete that table.`,
  );
  return undefined;
}
