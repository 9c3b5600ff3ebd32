// Delta has no transaction across tables, so Silt changes two tables with one commit. The commit of the owner (bronze,
// say) carries a note in its `commitInfo` that names files for a side table (its quarantine). A later commit of the
// side table publishes those files. Each note names the one before it, so after a crash any process can catch up.
import { mapLimited } from '../concurrency';
import type { Add } from '../delta/log/actions';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { exists } from '../storage/store';

export interface ChainedNote {
  adds: readonly Add[];
  /** The owner's version with the note before this one. */
  previous?: number;
}

export interface NoteChain<Note extends ChainedNote> {
  owner: DeltaTable;
  /** The side table, which publishes the files. */
  sideTable: DeltaTable;
  /** The `txn` appId in the side table that holds the last version of the owner that it has published. */
  position: string;
  /** Picks this chain's notes from all the notes of one commit. */
  select(notes: unknown[]): Note[];
}

/**
 * The notes after the owner's version `published`, up to `latest`, oldest first. Their files are in the folder of
 * `holder`. If nothing is published, the side table may have been deleted, so only files that still exist are named.
 */
export async function unpublishedNotes<Note extends ChainedNote>(
  { owner, sideTable, position, select }: NoteChain<Note>,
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
      const now = await sideTable.refresh();
      if ((now.txn(position) ?? -1) >= version) break;
      throw new TableError(
        `Commit ${version} of ${owner.name}, which names files of ${sideTable.name}, is gone. Restore it from a backup.`,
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
