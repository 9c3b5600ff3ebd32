import { mapLimited } from '../concurrency';
import { decodedPath } from '../delta/log/actions';
import type { DeltaTable } from '../delta/table';
import { unlessUnreadable } from '../errors';
import { DEFINITION_PROPERTY, fingerprintOf } from '../follow/fingerprint';
import { identityOf, positionId, rebuildOf, sourceIdentityId } from '../follow/standing';
import { sourceOf } from '../lake/kind-view';
import { REPLACED_AT } from '../lake/replace';

/** A table that is promoted from another, and the last version of that one which it has read. */
export interface Reader {
  name: string;
  position: number;
  /** It is being made again from the files that were live at that version. */
  isRebuilding?: boolean;
  /** It reads only this kind of a table that is split. */
  kind?: string;
}

const MOST_UNREAD_COMMITS = 5000;

/** Found from the tables themselves, so that upkeep needs no pipeline file. */
export async function readersOf(source: DeltaTable, tables: readonly DeltaTable[]): Promise<Reader[]> {
  const snapshot = await source.refresh();
  const readers: Reader[] = [];
  for (const table of tables) {
    const target = await table.lastSeen().catch(unlessUnreadable);
    const rebuild = target && rebuildOf(target);
    if (rebuild) {
      if (rebuild.source === source.root)
        readers.push({ name: table.name, position: rebuild.version, isRebuilding: true });
      continue;
    }
    const position = target?.txn(positionId(source));
    if (position === undefined) continue;
    const follows =
      target?.configuration[DEFINITION_PROPERTY]?.includes(fingerprintOf({ from: source.root })) &&
      target.txn(sourceIdentityId(source)) === identityOf(snapshot);
    // One that is behind a replacement starts again from the live files.
    if (target && follows && position >= (snapshot.txn(REPLACED_AT) ?? -1)) {
      const read = sourceOf(target, source);
      // One that reads a kind has no need of the commits in which that kind had nothing.
      const [next = snapshot.version + 1] = await read.versionsAfter(position, snapshot.version, 1);
      readers.push({ name: table.name, position: next - 1, kind: read.selection?.value });
    }
  }
  return readers.sort((a, b) => a.position - b.position);
}

/** The data files that came after a position. Undefined if it is so far behind that they cannot be told. */
export async function filesAdded(table: DeltaTable, position: number, version: number): Promise<string[] | undefined> {
  if (version - position > MOST_UNREAD_COMMITS) return undefined;
  const versions = Array.from({ length: Math.max(0, version - position) }, (_, index) => position + 1 + index);
  const commits = await mapLimited(versions, 16, (next) => table.readCommit(next));
  if (commits.includes(undefined)) return undefined;
  const actions = commits.flatMap((commit) => commit ?? []);
  return actions.flatMap(({ add }) => (add?.dataChange ? [decodedPath(add)] : []));
}
