import { mapLimited } from '../concurrency';
import type { Add } from '../delta/actions';
import { exceedsGroup, inGroups } from '../delta/scan';
import type { Snapshot, TableVersion } from '../delta/snapshot';
import { byteCount, rowCount } from '../delta/statistics';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { REPLACED_AT } from './replace';

/** The next stretch of a source table for a table that follows it. */
export interface Increment {
  /** The follower starts from nothing, and `files` is the whole source. */
  restart: boolean;
  files: readonly Add[];
  /** The source's version after these files. */
  version: number;
  /** The source as it now stands, which may be further on. */
  source: TableVersion;
}

/** The source's log no longer tells which rows are new. */
export class BrokenHistoryError extends TableError {}

const COMMITS_AT_ONCE = 16;
const MOST_COMMITS = 2000;
/** Younger tables still have every file that their log names. */
const SAFE_HISTORY_MS = 3_600_000;

export function everything(snapshot: Snapshot): Increment {
  const source = snapshot.freeze();
  return { restart: true, files: source.files, version: source.version, source };
}

/** What the source gained after `position`, as far as can be read at once. `until` is the last version to take. */
export async function nextIncrement(
  table: DeltaTable,
  snapshot: Snapshot,
  position: number | undefined,
  until: number,
): Promise<Increment> {
  const whole = everything(snapshot);
  if ((snapshot.txn(REPLACED_AT) ?? -1) > (position ?? -1)) return whole;
  if (position === undefined && (inGroups(whole.files).length === 1 || !(await hasWholeHistory(table, snapshot)))) return whole;

  const files: Add[] = [];
  const size = { bytes: 0, rows: 0, files: 0 };
  let version = position ?? -1;
  const last = Math.min(whole.version, until, version + MOST_COMMITS);
  while (version < last) {
    const versions = Array.from({ length: Math.min(COMMITS_AT_ONCE, last - version) }, (_, index) => version + 1 + index);
    for (const actions of await mapLimited(versions, COMMITS_AT_ONCE, (next) => table.readCommit(next))) {
      if (!actions) throw new BrokenHistoryError(`Commit ${version + 1} of ${table.name} was cleaned up before it had been promoted.`);
      if (actions.some(({ remove }) => remove?.dataChange)) {
        throw new BrokenHistoryError(`Another engine deleted or updated rows of ${table.name} in version ${version + 1}.`);
      }
      const added = actions.flatMap(({ add }) => (add?.dataChange ? [add] : []));
      size.bytes += byteCount(added);
      size.rows += rowCount(added);
      size.files += added.length;
      if (files.length > 0 && exceedsGroup(size)) return { ...whole, restart: false, files, version };
      for (const add of added) files.push(add);
      version++;
    }
  }
  return { ...whole, restart: false, files, version };
}

/** Whether a large backlog can be read commit by commit, in steps, instead of as one snapshot. */
async function hasWholeHistory(table: DeltaTable, snapshot: Snapshot): Promise<boolean> {
  const first = (await table.readCommit(0))?.flatMap(({ add }) => add ?? []);
  if (!first || [...snapshot.tombstones.values()].some(({ dataChange }) => dataChange)) return false;
  const isYoung = table.clock.now() - (snapshot.metadata?.createdTime ?? 0) < SAFE_HISTORY_MS;
  return isYoung || (snapshot.tombstones.size === 0 && first.length > 0 && first.every(({ path }) => snapshot.files.has(path)));
}
