import { mapLimited } from '../concurrency';
import type { Add } from '../delta/log/actions';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { exists } from '../storage/store';

/**
 * Two tables change together by one decision: a commit of the first carries a note that names files of the second,
 * which takes them over afterwards. Each note names the one before it, so any process can finish that.
 */

export interface Chained {
  adds: readonly Add[];
  /** The owner's version with the note before this one. */
  previous?: number;
}

export interface NoteChain<Note extends Chained> {
  owner: DeltaTable;
  /** The table that takes the files over, and its `txn` action for the owner's last version that it has taken. */
  taker: DeltaTable;
  position: string;
  /** The chain's notes among those of one commit. */
  select(notes: unknown[]): Note[];
}

/**
 * The notes up to the owner's version `latest` that have not been taken over, oldest first. `holder` has their files.
 * A table that was deleted starts again with what is still there.
 */
export async function unpublishedNotes<Note extends Chained>(
  { owner, taker, position, select }: NoteChain<Note>,
  latest: number,
  published: number,
  holder: DeltaTable,
): Promise<{ version: number; notes: Note[] }[]> {
  const unpublished: { version: number; notes: Note[] }[] = [];
  let version = latest;
  while (version > published) {
    const actions = await owner.readCommit(version);
    const all = actions?.find((action) => action.commitInfo)?.commitInfo?.siltNotes;
    if (!all) {
      if (published < 0) break;
      const now = await taker.refresh();
      if ((now.txn(position) ?? -1) >= version) break;
      throw new TableError(
        `Commit ${version} of ${owner.name}, which names files of ${taker.name}, is gone. Restore it from a backup.`,
      );
    }
    const notes = select(all);
    unpublished.unshift({ version, notes });
    version = notes[0]?.previous ?? -1;
  }
  if (published >= 0) return unpublished;

  const named = unpublished.flatMap(({ notes }) => notes.flatMap(({ adds }) => adds.map(({ path }) => path)));
  const present = new Set<string>();
  await mapLimited(named, 16, async (path) => {
    if (await exists(holder.store, `${holder.root}/${path}`)) present.add(path);
  });
  const withoutLost = (note: Note): Note => ({ ...note, adds: note.adds.filter(({ path }) => present.has(path)) });
  if (unpublished.length === 0) return [{ version: latest, notes: [] }];
  return unpublished.map((commit) => ({ ...commit, notes: commit.notes.map(withoutLost) }));
}
