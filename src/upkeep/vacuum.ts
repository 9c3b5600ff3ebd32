import { publishQuarantine } from '../bronze/quarantine/quarantine';
import { SHORTEST_ORPHAN_MS } from '../delta/maintenance/retention';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { Companions, ownerOf } from '../follow/companions';
import { rebuildOf } from '../follow/standing';
import { isJsonLines } from '../lake/find-table';
import { type Lake, placeOf } from '../lake/lake';
import type { Report } from '../lake/report';
import { exists, type StoredFile } from '../storage/store';
import { counted } from '../text';
import { filesAdded, type Reader } from './readers';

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

/** `unlisted` are files that were live when a sweep began, and that it did not come across. */
export async function assertListed(table: DeltaTable, unlisted: Iterable<string>): Promise<void> {
  // Those of JSON Lines have moved into view.
  if (isJsonLines(table)) return;
  for (const path of unlisted) {
    if (await exists(table.store, `${table.root}/${path}`)) continue;
    if (!(await table.refresh()).files.has(path)) continue;
    throw new TableError(
      `${table.name} names the file ${path}, which is not there, so its clean-up has stopped. Restore the file, or the log, from a backup.`,
    );
  }
}

/**
 * A file whose name is damaged in the log seems to be nobody's. A sweep deletes before it has seen every live file, so
 * it looks first for those that have the size of one which is about to go.
 */
export async function assertNotMisread(table: DeltaTable, expired: readonly StoredFile[]): Promise<void> {
  if (expired.length === 0) return;
  const sizes = new Set(expired.map(({ size }) => size));
  const latest = expired.reduce((most, { modified }) => Math.max(most, modified), 0) + SHORTEST_ORPHAN_MS;
  const { files } = await table.lastSeen();
  const alike = [...files].filter(([, file]) => sizes.has(file.size) && file.modificationTime <= latest);
  await assertListed(
    table,
    alike.map(([path]) => path),
  );
}

/** The files that a table's readers have yet to read. Each commit is read once, however often a sweep asks. */
export class Unread {
  readonly #table: DeltaTable;
  readonly #readers: readonly Reader[];
  readonly #report: Report;
  readonly #paths = new Set<string>();
  #seen = -1;

  constructor(table: DeltaTable, readers: readonly Reader[], report: Report) {
    this.#table = table;
    this.#readers = readers;
    this.#report = report;
  }

  /** Undefined if that may be any file. */
  async upTo(version: number): Promise<ReadonlySet<string> | undefined> {
    const { name } = this.#table;
    const rebuilding = this.#readers.find(({ isRebuilding }) => isRebuilding);
    if (rebuilding) {
      this.#report.notices.add(`${name} keeps its old files while ${rebuilding.name} is being made again from them.`);
      return undefined;
    }
    const [slowest] = this.#readers;
    if (!slowest) return this.#paths;
    const added = await filesAdded(this.#table, Math.max(this.#seen, slowest.position), version);
    if (!added) {
      const behind = counted(version - slowest.position, 'commit');
      this.#report.notices.add(
        `${name} keeps its old files, since ${slowest.name} is ${behind} behind. Promote, rebuild or delete that table.`,
      );
      return undefined;
    }
    for (const path of added) this.#paths.add(path);
    this.#seen = version;
    return this.#paths;
  }
}
