import { mapLimited } from '../concurrency';
import { oldestFirst, provenanceOf } from '../delta/files/provenance';
import { exceedsGroup, inGroups } from '../delta/files/scan';
import type { Action, Add } from '../delta/log/actions';
import type { Snapshot, TableVersion } from '../delta/snapshot';
import { byteCount, rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { REPLACED_AT } from '../lake/replace';

/** The source files that one step reads, like a micro-batch in Spark Structured Streaming. */
export interface Increment {
  files: readonly Add[];
  /** The source version that the table will have reached after these files. */
  version: number;
  /** The source's live files, without those that came after `version`. */
  source: TableVersion;
  /**
   * False if a compaction has merged some of `files` into other files, or has merged rows up to `version` with later
   * ones. `source` may then hold rows from after `version`.
   */
  isExact: boolean;
  /** The source's latest version. */
  latestVersion: number;
}

/** The source's log no longer tells which rows are new. */
export class BrokenHistoryError extends TableError {}

const COMMITS_AT_ONCE = 16;
const MAX_COMMITS_PER_STEP = 2000;

/** All of the source's live files up to a version, oldest first. */
export function fullIncrement(snapshot: Snapshot, maxVersion: number): Increment {
  const whole = incrementUpTo(snapshot.freeze(), [], Math.min(snapshot.version, maxVersion));
  const files = oldestFirst(whole.source.files);
  return { ...whole, files, source: { ...whole.source, files } };
}

function incrementUpTo(table: TableVersion, files: readonly Add[], version: number): Increment {
  const live = table.files.filter((file) => provenanceOf(file)[0] <= version);
  const missing = new Set(files.map(({ path }) => path));
  for (const { path } of live) missing.delete(path);
  const isExact = missing.size === 0 && live.every((file) => provenanceOf(file)[1] <= version);
  return { files, version, source: { ...table, files: live }, isExact, latestVersion: table.version };
}

/**
 * The files that the source gained after version `position`, up to `maxVersion` or as many as one step can read.
 * `position` is undefined for a new table.
 *
 * Returns undefined if the table must be built from the source's live files instead, as when the source was replaced.
 */
export async function nextIncrement(
  table: DeltaTable,
  snapshot: Snapshot,
  position: number | undefined,
  maxVersion: number,
): Promise<Increment | undefined> {
  if ((snapshot.txn(REPLACED_AT) ?? -1) > (position ?? -1)) return undefined;
  const current = snapshot.freeze();
  const isNew = position === undefined;
  if (isNew && (inGroups(current.files).length === 1 || !hasNeverRemovedFiles(snapshot))) return undefined;

  const files: Add[] = [];
  const size = { bytes: 0, rows: 0, files: 0 };
  let version = position ?? -1;
  const unread = await table.versionsAfter(version, Math.min(current.version, maxVersion), MAX_COMMITS_PER_STEP);
  for (let first = 0; first < unread.length; first += COMMITS_AT_ONCE) {
    const versions = unread.slice(first, first + COMMITS_AT_ONCE);
    const commits = await mapLimited(versions, COMMITS_AT_ONCE, (next) => table.readCommit(next));
    for (const [index, next] of versions.entries()) {
      if (!commits[index] && isNew && version < 0) return undefined;
      const added = filesAdded(table, next, commits[index]);
      size.bytes += byteCount(added);
      size.rows += rowCount(added);
      size.files += added.length;
      if (files.length > 0 && exceedsGroup(size)) return incrementUpTo(current, files, version);
      for (const add of added) files.push(add);
      version = next;
    }
  }
  return incrementUpTo(
    current,
    files,
    unread.length < MAX_COMMITS_PER_STEP ? Math.max(version, Math.min(current.version, maxVersion)) : version,
  );
}

function filesAdded({ name }: DeltaTable, version: number, actions: readonly Action[] | undefined): Add[] {
  if (!actions)
    throw new BrokenHistoryError(`Commit ${version} of ${name} was cleaned up before it had been promoted.`);
  if (actions.some(({ remove }) => remove?.dataChange)) {
    throw new BrokenHistoryError(`Another engine deleted or updated rows of ${name} in version ${version}.`);
  }
  return actions.flatMap(({ add }) => (add?.dataChange ? [add] : []));
}

/** Whether every file ever added is still there, so that a new table can read a large backlog commit by commit. */
function hasNeverRemovedFiles(snapshot: Snapshot): boolean {
  // A removed file may have been vacuumed. Once its tombstone has expired, the only sign of it is a compacted file,
  // which holds rows of several versions.
  return (
    snapshot.tombstones.size === 0 &&
    [...snapshot.files.values()].every((file) => provenanceOf(file)[0] === provenanceOf(file)[1])
  );
}
