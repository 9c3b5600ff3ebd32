import { mapLimited } from '../concurrency';
import { mayHaveForeignRows } from '../delta/files/provenance';
import { isForeignChange } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import { REPLACED_AT } from '../lake/replace';
import { hasUnmarkedCompactions } from '../migration/row-tables';
import { numericDigest } from '../text';
import type { Step } from './step';
import { rebuildOf } from './target-state';

// Finds out whether another engine has written rows of a table, as an UPDATE or a MERGE does.
//
// Any such write leaves a file that is not Silt's. So does another engine's OPTIMIZE, which changes no data, and only
// the log tells the two apart. The log is therefore read when those files change, and the answer is kept in the table's
// state, where it outlives the log. A table that only Silt writes costs no read.

/** Keys in the table's state. A rebuild clears them. */
const IS_CHANGED = 'foreign:changed';
const CHECKED_VERSION = 'foreign:version';
const CHECKED_FILES = 'foreign:files';

const COMMITS_AT_ONCE = 16;
const MAX_COMMITS_READ = 2000;

/** Whether another engine has written rows since the table was built. Where the log no longer tells, it may have. */
export async function hasForeignWrites(
  table: DeltaTable,
  current: TableVersion,
  { state, binding }: Step,
): Promise<boolean> {
  if (state.has(IS_CHANGED)) return true;
  const snapshot = await table.lastSeen();
  // In a rebuild, `current` is the rebuild's own log, which no other engine writes.
  if (current.version < 0 || rebuildOf(snapshot)) return false;

  const paths = current.files.filter(mayHaveForeignRows).map(({ path }) => path);
  const digest = paths.length === 0 ? 0 : numericDigest(paths.sort().join('\n'));
  const hasNewFiles = paths.length > 0 && digest !== state.get(CHECKED_FILES);
  if (hasNewFiles || hasUnmarkedCompactions(binding.origin)) {
    const checked = state.get(CHECKED_VERSION) ?? snapshot.txn(REPLACED_AT) ?? 0;
    const isChanged = (await logShowsForeignChange(table, checked, current.version)) ?? hasNewFiles;
    if (isChanged) state.set(IS_CHANGED, 1);
  }
  state.set(CHECKED_VERSION, current.version);
  if (paths.length > 0) state.set(CHECKED_FILES, digest);
  return state.has(IS_CHANGED);
}

/** Searches the commits after version `after`, newest first. Undefined if some are cleaned up, or they are too many. */
async function logShowsForeignChange(table: DeltaTable, after: number, last: number): Promise<boolean | undefined> {
  for (let newest = last; newest > after; newest -= COMMITS_AT_ONCE) {
    if (last - newest >= MAX_COMMITS_READ) return undefined;
    const versions = Array.from({ length: Math.min(COMMITS_AT_ONCE, newest - after) }, (_, index) => newest - index);
    const commits = await mapLimited(versions, COMMITS_AT_ONCE, (version) => table.readCommit(version));
    if (commits.some((actions) => actions && isForeignChange(actions))) return true;
    if (commits.includes(undefined)) return undefined;
  }
  return false;
}
