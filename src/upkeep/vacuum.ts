import { publishQuarantine } from '../bronze/quarantine/quarantine';
import { SHORTEST_ORPHAN_MS } from '../delta/maintenance/retention';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { ownerOf, SideTables } from '../follow/side-tables';
import { rebuildOf } from '../follow/target-state';
import { isJsonLines } from '../lake/find-table';
import { type Lake, layerAndNameOf } from '../lake/lake';
import type { Report } from '../lake/report';
import { exists, type StoredFile } from '../storage/store';
import { type DownstreamReader, filesNeeded } from './readers';

// The checks that keep vacuum from deleting a file which is still needed.

/**
 * A side table's newest files are first named only in a note in its owner's log, so vacuum would take them for orphans.
 * This publishes such notes. Gives whether the table may still have files that its own log does not show.
 */
export async function publishNotes(lake: Lake, table: DeltaTable, dryRun: boolean | undefined): Promise<boolean> {
  const { layer, name } = layerAndNameOf(table);
  if (layer === 'bronze' || layer === 'quarantine') {
    await lake.table('bronze', name).refresh();
    if (!dryRun) await publishQuarantine(lake, name);
    return false;
  }
  const owner = (await ownerOf(lake, table)) ?? table;
  const isBeingRebuilt = rebuildOf(await owner.refresh()) !== undefined;
  if (!dryRun) await new SideTables(lake, owner).publish();
  return isBeingRebuilt;
}

/**
 * Throws if a live file is missing from storage, since the log may then be damaged. `unlisted` are the paths to check,
 * such as live files that a sweep did not come across.
 */
export async function assertLiveFilesExist(table: DeltaTable, unlisted: Iterable<string>): Promise<void> {
  // A JSON Lines table's files have been moved out of the log's folder.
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
 * If a file's path is damaged in the log, the real file looks like an orphan. A sweep deletes before it has listed
 * every live file, so this first checks that each live file with the same size as an expired one really exists.
 */
export async function assertNoDamagedPaths(table: DeltaTable, expired: readonly StoredFile[]): Promise<void> {
  if (expired.length === 0) return;
  const sizes = new Set(expired.map(({ size }) => size));
  const latest = expired.reduce((most, { modified }) => Math.max(most, modified), 0) + SHORTEST_ORPHAN_MS;
  const { files } = await table.lastSeen();
  const sameSize = [...files].filter(([, file]) => sizes.has(file.size) && file.modificationTime <= latest);
  await assertLiveFilesExist(
    table,
    sameSize.map(([path]) => path),
  );
}

/** The files that a table's readers have yet to read, as added or as removed. Each commit is read once, however often a sweep asks. */
export class UnreadFiles {
  readonly #table: DeltaTable;
  readonly #readers: readonly DownstreamReader[];
  readonly #report: Report;
  readonly #paths = new Set<string>();
  #seen = -1;

  constructor(table: DeltaTable, readers: readonly DownstreamReader[], report: Report) {
    this.#table = table;
    this.#readers = readers;
    this.#report = report;
  }

  /** The paths to keep, given the commits up to `version`. Undefined if every old file must be kept. */
  async upTo(version: number): Promise<ReadonlySet<string> | undefined> {
    const { name } = this.#table;
    const rebuilding = this.#readers.find(({ isRebuilding }) => isRebuilding);
    if (rebuilding) {
      this.#report.notify({ code: 'vacuum_held_by_rebuild', table: name, args: { reader: rebuilding.name } });
      return undefined;
    }
    const [slowest] = this.#readers;
    if (!slowest) return this.#paths;
    const needed = await filesNeeded(this.#table, this.#readers, Math.max(this.#seen, slowest.position), version);
    if (!needed) {
      const args = { reader: slowest.name, commitsBehind: version - slowest.position };
      this.#report.notify({ code: 'vacuum_held_by_lagging_reader', table: name, args });
      return undefined;
    }
    for (const path of needed) this.#paths.add(path);
    this.#seen = version;
    return this.#paths;
  }
}
