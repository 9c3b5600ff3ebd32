import { mapLimited } from '../concurrency';
import { oldestFirst, provenanceOf } from '../delta/files/provenance';
import { exceedsGroup, inGroups } from '../delta/files/scan';
import type { Action, Add } from '../delta/log/actions';
import type { Snapshot, TableVersion } from '../delta/snapshot';
import { byteCount, rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { REPLACED_AT } from '../lake/replace';

/** The next stretch of a source table for a table that follows it. */
export interface Increment {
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

/** The source's live files up to a version, in the order of their arrival. */
export function everything(snapshot: Snapshot, until: number): Increment {
  const whole = stretch(snapshot.freeze(), [], Math.min(snapshot.version, until));
  const files = oldestFirst(whole.source.files);
  return { ...whole, files, source: { ...whole.source, files } };
}

function stretch(table: TableVersion, files: readonly Add[], version: number): Increment {
  const live = table.files.filter((file) => provenanceOf(file)[0] <= version);
  const missing = new Set(files.map(({ path }) => path));
  for (const { path } of live) missing.delete(path);
  const exact = missing.size === 0 && live.every((file) => provenanceOf(file)[1] <= version);
  return { files, version, source: { ...table, files: live }, exact, latest: table.version };
}

/**
 * What the source gained after `position`, as far as can be read at once. `until` is the last version to take.
 * Undefined if the follower must be made from the source's live files instead.
 */
export async function nextIncrement(
  table: DeltaTable,
  snapshot: Snapshot,
  position: number | undefined,
  until: number,
): Promise<Increment | undefined> {
  if ((snapshot.txn(REPLACED_AT) ?? -1) > (position ?? -1)) return undefined;
  const now = snapshot.freeze();
  const isNew = position === undefined;
  if (isNew && (inGroups(now.files).length === 1 || !hasAllItsFiles(snapshot))) return undefined;

  const files: Add[] = [];
  const size = { bytes: 0, rows: 0, files: 0 };
  let version = position ?? -1;
  const unread = await table.versionsAfter(version, Math.min(now.version, until), MOST_COMMITS);
  for (let first = 0; first < unread.length; first += COMMITS_AT_ONCE) {
    const versions = unread.slice(first, first + COMMITS_AT_ONCE);
    const commits = await mapLimited(versions, COMMITS_AT_ONCE, (next) => table.readCommit(next));
    for (const [index, next] of versions.entries()) {
      if (!commits[index] && isNew && version < 0) return undefined;
      const added = filesAdded(table, next, commits[index]);
      size.bytes += byteCount(added);
      size.rows += rowCount(added);
      size.files += added.length;
      if (files.length > 0 && exceedsGroup(size)) return stretch(now, files, version);
      for (const add of added) files.push(add);
      version = next;
    }
  }
  return stretch(now, files, unread.length < MOST_COMMITS ? Math.max(version, Math.min(now.version, until)) : version);
}

function filesAdded({ name }: DeltaTable, version: number, actions: readonly Action[] | undefined): Add[] {
  if (!actions)
    throw new BrokenHistoryError(`Commit ${version} of ${name} was cleaned up before it had been promoted.`);
  if (actions.some(({ remove }) => remove?.dataChange)) {
    throw new BrokenHistoryError(`Another engine deleted or updated rows of ${name} in version ${version}.`);
  }
  return actions.flatMap(({ add }) => (add?.dataChange ? [add] : []));
}

/** Whether a large backlog can be read commit by commit, in steps, instead of as one snapshot. */
function hasAllItsFiles(snapshot: Snapshot): boolean {
  // No file may have been vacuumed, and so none removed. Expired tombstones leave only their compacted successors to show.
  return (
    snapshot.tombstones.size === 0 &&
    [...snapshot.files.values()].every((file) => provenanceOf(file)[0] === provenanceOf(file)[1])
  );
}
