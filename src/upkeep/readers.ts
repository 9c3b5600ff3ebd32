import { mapLimited } from '../concurrency';
import { decodedPath } from '../delta/log/actions';
import type { DeltaTable } from '../delta/table';
import { ignoreUnreadableTable } from '../errors';
import { DEFINITION_PROPERTY, fingerprintOf } from '../follow/fingerprint';
import { positionId, rebuildOf, sourceIdentityId, tableIdentityOf } from '../follow/target-state';
import { sourceViewFor } from '../lake/kind-view';
import { REPLACED_AT } from '../lake/replace';

// Finds the derived tables that read a table, so that upkeep keeps the commits and files which they still need.

/** A derived table, and the last version of its source that it has read. */
export interface DownstreamReader {
  name: string;
  position: number;
  /** The derived table is being rebuilt from the source files that were live at `position`. */
  isRebuilding?: boolean;
  /** Set if the derived table reads only one kind of a split source. */
  kind?: string;
}

const MOST_UNREAD_COMMITS = 5000;

/** A table's readers, furthest behind first. They are found from the tables' logs, so upkeep needs no pipeline file. */
export async function readersOf(source: DeltaTable, tables: readonly DeltaTable[]): Promise<DownstreamReader[]> {
  const snapshot = await source.refresh();
  const readers: DownstreamReader[] = [];
  for (const table of tables) {
    const target = await table.lastSeen().catch(ignoreUnreadableTable);
    const rebuild = target && rebuildOf(target);
    if (rebuild) {
      if (rebuild.source === source.root)
        readers.push({ name: table.name, position: rebuild.version, isRebuilding: true });
      continue;
    }
    const position = target?.txn(positionId(source));
    if (position === undefined) continue;
    const readsThisSource =
      target?.configuration[DEFINITION_PROPERTY]?.includes(fingerprintOf({ from: source.root })) &&
      target.txn(sourceIdentityId(source)) === tableIdentityOf(snapshot);
    // A reader from before the source was replaced will restart from the live files, so it needs nothing kept.
    if (target && readsThisSource && position >= (snapshot.txn(REPLACED_AT) ?? -1)) {
      const read = sourceViewFor(target, source);
      // A reader of one kind does not need the commits that have no rows of that kind.
      const [next = snapshot.version + 1] = await read.versionsAfter(position, snapshot.version, 1);
      readers.push({ name: table.name, position: next - 1, kind: read.selection?.value });
    }
  }
  return readers.sort((a, b) => a.position - b.position);
}

/** The data files added after `position`, up to `version`. Undefined if the commits are too many, or one is gone. */
export async function filesAdded(table: DeltaTable, position: number, version: number): Promise<string[] | undefined> {
  if (version - position > MOST_UNREAD_COMMITS) return undefined;
  const versions = Array.from({ length: Math.max(0, version - position) }, (_, index) => position + 1 + index);
  const commits = await mapLimited(versions, 16, (next) => table.readCommit(next));
  if (commits.includes(undefined)) return undefined;
  const actions = commits.flatMap((commit) => commit ?? []);
  return actions.flatMap(({ add }) => (add?.dataChange ? [decodedPath(add)] : []));
}
