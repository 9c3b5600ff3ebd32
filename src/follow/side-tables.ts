import { type Column, column } from '../delta/columns';
import type { TableChange } from '../delta/draft';
import { deleteRows, ROW_COUNT } from '../delta/files/delete-rows';
import { MissingFileError, scan } from '../delta/files/scan';
import { discardStaged } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import { purgeCountOf } from '../delta/log/purged';
import { areLive } from '../delta/maintenance/compact';
import type { Snapshot, TableVersion, TableView } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { withSession } from '../engine/session';
import { type ChainedNote, unpublishedNotes } from '../lake/commit-notes';
import {
  HIDDEN_LOG,
  hiddenFolderOf,
  isSideTableFolder,
  type Lake,
  layerAndNameOf,
  SIDE_TABLE_FOLDERS,
} from '../lake/lake';
import { asOverwrite } from '../lake/replace';
import { NameRegister } from '../schema/names';
import { PROBLEM_COLUMNS, withoutWindows } from './problems';

// A silver or gold table can have side tables: its problems, the keys that `unique` has seen, its partial totals, and
// the distinct values that it has counted.
//
// Delta has no transaction over several tables. So the main table, the "owner", commits a note that lists the edits to
// its side tables, and any process can then apply ("publish") them. See `lake/commit-notes.ts`.

const SIDE_TABLE_TYPES = ['problems', 'keys', 'totals', 'distinct'] as const;
export type SideTableType = (typeof SIDE_TABLE_TYPES)[number];

/** A change to one side table. It is stored as JSON in the owner's commit, so its members keep their names. */
export interface SideTableEdit {
  adds: readonly Add[];
  /** Removes all earlier rows. */
  replaces?: boolean;
  /** Only in the notes of release 0.1.0: the ids of windows whose earlier problems are removed. */
  withdrawn?: readonly string[];
  /**
   * Files of earlier rows to remove, each with its `ROW_COUNT`. Rows are named and not files, because upkeep may compact
   * the side table before the note is published.
   */
  removedRows?: readonly Add[];
  /** For partial totals and distinct values, whose columns depend on the table. */
  columns?: readonly Column[];
  /** How many of the problems were not known before. */
  fresh?: number;
}

export type SideTableEdits = Partial<Record<SideTableType, SideTableEdit>>;

/** In a table that has had problems: the name of its problems table. */
export const PROBLEMS_PROPERTY = 'silt.problems';
/** In a problems table: the name of its owner. */
export const PROBLEMS_OF_PROPERTY = 'silt.problemsOf';
/** A `txn` id in a problems table: when the latest new problem was found, in milliseconds. */
export const LAST_PROBLEM_AT = 'silt:problems:at';

export const KEY_COLUMNS: readonly Column[] = [column('key', 'binary'), column('arrived_at', 'timestamp')];
/** Small files, because each step reads every keys file that overlaps its `unique.within` period in full. */
const KEYS_TABLE_PROPERTIES = { 'delta.targetFileSize': String(8 << 20) };

const TOTALS_TABLE_PROPERTIES = { 'delta.targetFileSize': String(2 << 20) };

const FIXED_COLUMNS = { problems: PROBLEM_COLUMNS, keys: KEY_COLUMNS, totals: undefined, distinct: undefined };

/** A `txn` id in the owner: the version of its latest commit with a note for this side table. */
export function latestNoteId(type: SideTableType): string {
  return `silt:${type}`;
}

/**
 * A `txn` id in a side table: the last owner version whose note is published. It includes the owner's table id, because
 * the versions of a deleted and re-created owner start again at 0.
 */
function publishedVersionId(type: SideTableType, owner: Snapshot): string {
  return `${latestNoteId(type)}:${owner.metadata?.id}`;
}

/** Adds the note with side table edits to a commit of their owner. */
export function withSideTableEdits(change: TableChange, owner: TableView, edits: SideTableEdits): TableChange {
  const txns = new Map(change.txns);
  const note: Partial<Record<SideTableType, SideTableEdit & ChainedNote>> = {};
  for (const type of SIDE_TABLE_TYPES) {
    const edit = edits[type];
    if (!edit) continue;
    note[type] = { ...edit, previous: edit.replaces ? undefined : owner.txn(latestNoteId(type)) };
    txns.set(latestNoteId(type), owner.version + 1);
  }
  return Object.keys(note).length === 0 ? change : { ...change, note, txns };
}

export class SideTables {
  readonly #lake: Lake;
  readonly #target: DeltaTable;
  readonly #owner: DeltaTable;
  readonly #reserved: readonly string[];
  #problemsName: string | undefined;

  /**
   * `owner` is the log that steps commit to: the target's own, or that of its rebuild. `reserved` are the names of the
   * pipeline's own tables, which a problems table must not take.
   */
  constructor(lake: Lake, target: DeltaTable, owner: DeltaTable = target, reserved: readonly string[] = []) {
    this.#lake = lake;
    this.#target = target;
    this.#owner = owner;
    this.#reserved = reserved;
  }

  /** The table properties that the owner must commit along with these edits. */
  async configuration(edits: SideTableEdits): Promise<Record<string, string>> {
    return edits.problems ? { [PROBLEMS_PROPERTY]: await this.#nameOfProblems() } : {};
  }

  /** The table whose folder holds a side table's data files. */
  async table(type: SideTableType): Promise<DeltaTable> {
    const { layer, name } = layerAndNameOf(this.#target);
    return this.#lake.table(
      layer,
      type === 'problems' ? await this.#nameOfProblems() : `${name}/${SIDE_TABLE_FOLDERS[type]}`,
    );
  }

  /** Every side table that the target could have. */
  all(): Promise<DeltaTable[]> {
    return Promise.all(SIDE_TABLE_TYPES.map((type) => this.table(type)));
  }

  async has(type: SideTableType): Promise<boolean> {
    const owner = await this.#owner.lastSeen();
    return owner.txn(latestNoteId(type)) !== undefined;
  }

  /** Whether the owner has a note that is not yet published. */
  async isBehind(type: SideTableType): Promise<boolean> {
    const owner = await this.#owner.lastSeen();
    const latest = owner.txn(latestNoteId(type));
    if (latest === undefined) return false;
    const log = await this.#log(type);
    const published = (await log.lastSeen()).txn(publishedVersionId(type, owner)) ?? -1;
    return published < latest;
  }

  /** Publishes any pending notes, and returns the side table's contents. */
  async caughtUp(type: SideTableType): Promise<TableVersion> {
    await this.#publish(type);
    const log = await this.#log(type);
    const snapshot = await log.refresh();
    return { ...snapshot.freeze(), columns: FIXED_COLUMNS[type] ?? snapshot.columns };
  }

  /** For a rebuild: the same edits, changed so that they overwrite the side tables. */
  async asReplacement(edits: SideTableEdits): Promise<SideTableEdits> {
    const result: SideTableEdits = {};
    for (const type of SIDE_TABLE_TYPES) {
      // A table that was deleted may have left its problems behind.
      const isLeftOver = type === 'problems' && (await (await this.table(type)).refresh()).exists;
      if (edits[type] || isLeftOver || (await this.has(type)))
        result[type] = { adds: [], ...edits[type], replaces: true };
    }
    return result;
  }

  /** The side tables' whole contents as edits. A finished rebuild hands them to the real side tables in this form. */
  async contents(): Promise<SideTableEdits> {
    const result: SideTableEdits = {};
    for (const type of SIDE_TABLE_TYPES) {
      if (!(await this.has(type))) continue;
      const { files, columns } = await this.caughtUp(type);
      if (files.length === 0) continue;
      const fresh = type === 'problems' ? rowCount(files) : undefined;
      result[type] = { adds: files, fresh, columns: FIXED_COLUMNS[type] ? undefined : columns };
    }
    return result;
  }

  /** Applies the owner's pending notes to its side tables. With none pending, it makes no request to storage. */
  async publish(): Promise<void> {
    for (const type of SIDE_TABLE_TYPES) await this.#publish(type);
  }

  /** During a rebuild, notes are published to a log in the rebuild's folder, which readers do not see. */
  async #log(type: SideTableType): Promise<DeltaTable> {
    return this.#owner === this.#target ? this.table(type) : this.#lake.at(`${this.#owner.root}/_${type}`);
  }

  /** The name already recorded, or else `<table>_problems`, with a suffix if another table has that name. */
  async #nameOfProblems(): Promise<string> {
    for (const table of [this.#owner, this.#target]) {
      this.#problemsName ??= (await table.lastSeen()).configuration[PROBLEMS_PROPERTY];
    }
    const { layer, name } = layerAndNameOf(this.#target);
    const names = new NameRegister(this.#reserved);
    while (this.#problemsName === undefined) {
      const candidate = names.claim(`${name}_problems`);
      const existing = await this.#lake.table(layer, candidate).refresh();
      const isOurs = existing.configuration[PROBLEMS_OF_PROPERTY] === this.#target.name;
      if (!existing.exists || isOurs) this.#problemsName = candidate;
    }
    return this.#problemsName;
  }

  async #publish(type: SideTableType): Promise<void> {
    if (!(await this.isBehind(type))) return;
    const owner = await this.#owner.lastSeen();
    const latest = owner.txn(latestNoteId(type)) as number;
    const publishedId = publishedVersionId(type, owner);
    const log = await this.#log(type);
    const published = (await log.forWriting()).txn(publishedId) ?? -1;

    const select = (notes: unknown[]): (SideTableEdit & ChainedNote)[] =>
      notes.flatMap((note) => (note as SideTableEdits)[type] ?? []);
    const chain = { owner: this.#owner, sideTable: log, position: publishedId, select };
    for (const { version, notes } of await unpublishedNotes(chain, latest, published, await this.table(type))) {
      const [edit = { adds: [] }] = notes;
      let isDone = false;
      while (!isDone) isDone = await this.#apply(type, edit, publishedId, version);
    }
  }

  /** Publishes one note. Returns false if a compaction removed a file meanwhile, and the caller must try again. */
  async #apply(type: SideTableType, edit: SideTableEdit, publishedId: string, version: number): Promise<boolean> {
    const table = await this.table(type);
    const log = await this.#log(type);
    const isApplied = (view: TableView): boolean => (view.txn(publishedId) ?? -1) >= version;
    let rewritten: { adds: Add[]; removes: Add[] } = { adds: [], removes: [] };
    let purgeCount = 0;
    if (edit.withdrawn?.length || edit.removedRows?.length) {
      const snapshot = await log.refresh();
      if (isApplied(snapshot)) return true;
      purgeCount = purgeCountOf(snapshot);
      const stored = { ...snapshot.freeze(), columns: FIXED_COLUMNS[type] ?? snapshot.columns };
      try {
        rewritten = await withoutEarlierRows(table, stored, edit);
      } catch (error) {
        // Another process has published the note, and has deleted its files of removed rows.
        if (error instanceof MissingFileError && isApplied(await log.refresh())) return true;
        throw error;
      }
    }

    let isDone = true;
    const committed = await log.commit((view) => {
      const mayBePurged = rewritten.adds.length > 0 && purgeCountOf(view) !== purgeCount;
      isDone = isApplied(view) || (areLive(rewritten.removes, view) && !mayBePurged);
      if (isApplied(view) || !isDone) return undefined;
      const txns = new Map([[publishedId, version]]);
      if (edit.fresh) txns.set(LAST_PROBLEM_AT, log.clock.now());
      const change: TableChange = {
        operation: 'WRITE',
        adds: [...rewritten.adds, ...edit.adds],
        removes: rewritten.removes,
        columns: FIXED_COLUMNS[type] ?? edit.columns,
        configuration: {
          problems: { [PROBLEMS_OF_PROPERTY]: this.#target.name },
          keys: KEYS_TABLE_PROPERTIES,
          totals: TOTALS_TABLE_PROPERTIES,
          distinct: TOTALS_TABLE_PROPERTIES,
        }[type],
        txns,
      };
      return edit.replaces ? asOverwrite(change, view) : change;
    });
    // A rebuild's log may have been deleted by now, so the commit may have succeeded unseen. Its files must then stay.
    if (committed === undefined && this.#owner === this.#target) await discardStaged(table, rewritten.adds);
    if (committed !== undefined) await discardStaged(table, edit.removedRows ?? []);
    return isDone;
  }
}

/** Rewrites the files that hold what an edit removes. */
async function withoutEarlierRows(
  table: DeltaTable,
  stored: TableVersion,
  { withdrawn = [], removedRows = [] }: SideTableEdit,
): Promise<{ adds: Add[]; removes: Add[] }> {
  const first = withdrawn.length > 0 ? await withoutWindows(table, stored, withdrawn) : { adds: [], removes: [] };
  if (removedRows.length === 0 || stored.files.length === 0) return first;
  const files = [...stored.files.filter((file) => !first.removes.includes(file)), ...first.adds];
  const second = await withSession(async (session) => {
    const columns = [...stored.columns, column(ROW_COUNT, 'long')];
    const { sql } = await scan(session, table, { columns, partitionColumns: [], files: removedRows });
    const rows = `SELECT * EXCLUDE (${ROW_COUNT}), sum(${ROW_COUNT}) AS ${ROW_COUNT} FROM (${sql}) GROUP BY ALL`;
    // Problems from before the column `code` have none, so it is not compared.
    return deleteRows(
      session,
      table,
      { ...stored, files },
      rows,
      stored.columns.filter((other) => other !== PROBLEM_COLUMNS.at(-1)),
    );
  });
  return {
    adds: [...first.adds.filter((file) => !second.removes.includes(file)), ...second.adds],
    removes: [...first.removes, ...second.removes.filter((file) => !first.adds.includes(file))],
  };
}

/** The owner of a side table. Undefined for any other table. */
export async function ownerOf(lake: Lake, table: DeltaTable): Promise<DeltaTable | undefined> {
  const { layer, name } = layerAndNameOf(table);
  const problemsOf = (await table.lastSeen()).configuration[PROBLEMS_OF_PROPERTY];
  const ownerName = isSideTableFolder(hiddenFolderOf(table)) ? name : problemsOf?.slice(`${layer}.`.length);
  if (ownerName === undefined) return undefined;
  const owner = lake.table(layer, ownerName);
  return (await owner.refresh()).exists ? owner : lake.table(layer, `${ownerName}/${HIDDEN_LOG}`);
}
