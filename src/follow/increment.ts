import { mapLimited } from '../concurrency';
import type { Add } from '../delta/actions';
import { provenanceOf } from '../delta/provenance';
import { exceedsGroup, inGroups } from '../delta/scan';
import type { Snapshot, TableVersion } from '../delta/snapshot';
import { byteCount, rowCount } from '../delta/statistics';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { REPLACED_AT } from '../lake/replace';

/** The next stretch of a source table for a table that follows it. */
export interface Increment {
  /** The follower starts from nothing, and `files` is the whole source. */
  restart: boolean;
  files: readonly Add[];
  /** The source's version after these files. */
  version: number;
  /** The source's live files, without those that came after `version`. */
  source: TableVersion;
  /** False if a compaction has merged `files`, or later ones, with others: `source` may then have rows from further on. */
  exact: boolean;
  /** The source's latest version. */
  latest: number;
}

/** The source's log no longer tells which rows are new. */
export class BrokenHistoryError extends TableError {}

const COMMITS_AT_ONCE = 16;
const MOST_COMMITS = 2000;

export function everything(snapshot: Snapshot, until: number): Increment {
  const whole = stretch(snapshot.freeze(), [], Math.min(snapshot.version, until));
  return { ...whole, restart: true, files: whole.source.files };
}

function stretch(table: TableVersion, files: readonly Add[], version: number): Increment {
  const live = table.files.filter((file) => provenanceOf(file)[0] <= version);
  const missing = new Set(files.map(({ path }) => path));
  for (const { path } of live) missing.delete(path);
  const exact = missing.size === 0 && live.every((file) => provenanceOf(file)[1] <= version);
  return { restart: false, files, version, source: { ...table, files: live }, exact, latest: table.version };
}

/** What the source gained after `position`, as far as can be read at once. `until` is the last version to take. */
export async function nextIncrement(
  table: DeltaTable,
  snapshot: Snapshot,
  position: number | undefined,
  until: number,
): Promise<Increment> {
  const now = snapshot.freeze();
  const whole = everything(snapshot, until);
  if ((snapshot.txn(REPLACED_AT) ?? -1) > (position ?? -1)) return whole;
  const isNew = position === undefined;
  if (isNew && (inGroups(whole.files).length === 1 || !hasAllItsFiles(snapshot))) return whole;

  const files: Add[] = [];
  const size = { bytes: 0, rows: 0, files: 0 };
  let version = position ?? -1;
  const last = Math.min(whole.version, version + MOST_COMMITS);
  while (version < last) {
    const versions = Array.from(
      { length: Math.min(COMMITS_AT_ONCE, last - version) },
      (_, index) => version + 1 + index,
    );
    for (const actions of await mapLimited(versions, COMMITS_AT_ONCE, (next) => table.readCommit(next))) {
      if (!actions && version < 0) return whole;
      if (!actions)
        throw new BrokenHistoryError(
          `Commit ${version + 1} of ${table.name} was cleaned up before it had been promoted.`,
        );
      if (actions.some(({ remove }) => remove?.dataChange)) {
        throw new BrokenHistoryError(
          `Another engine deleted or updated rows of ${table.name} in version ${version + 1}.`,
        );
      }
      const added = actions.flatMap(({ add }) => (add?.dataChange ? [add] : []));
      size.bytes += byteCount(added);
      size.rows += rowCount(added);
      size.files += added.length;
      if (files.length > 0 && exceedsGroup(size)) return stretch(now, files, version);
      for (const add of added) files.push(add);
      version++;
    }
  }
  return stretch(now, files, version);
}

/** Whether a large backlog can be read commit by commit, in steps, instead of as one snapshot. */
function hasAllItsFiles(snapshot: Snapshot): boolean {
  // No file may have been vacuumed, and so none removed. Expired tombstones leave only their compacted successors to show.
  return (
    snapshot.tombstones.size === 0 &&
    [...snapshot.files.values()].every((file) => provenanceOf(file)[0] === provenanceOf(file)[1])
  );
}
