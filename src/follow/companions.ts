import { type Column, column } from '../delta/columns';
import type { Change } from '../delta/draft';
import { discard } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import { areLive } from '../delta/maintenance/compact';
import type { Snapshot, TableVersion, TableView } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { HIDDEN_KEYS, HIDDEN_LOG, type Lake, placeOf } from '../lake/lake';
import { type Chained, unpublishedNotes } from '../lake/notes';
import { replacing } from '../lake/replace';
import { NameRegister } from '../schema/names';
import { PROBLEM_COLUMNS, withoutWindows } from './problems';

/**
 * Tables that change together with a silver or gold table: its problems, and the keys that `unique` has seen.
 * The table's own commit decides, by a note; see `lake/notes.ts`.
 */

const KINDS = ['problems', 'keys'] as const;
export type CompanionKind = (typeof KINDS)[number];

export interface Edit {
  adds: readonly Add[];
  /** All earlier rows go. */
  replaces?: boolean;
  /** Windows that were calculated again, whose earlier problems go. */
  withdrawn?: readonly string[];
  /** How many of the problems were not known before. */
  fresh?: number;
}

export type Edits = Partial<Record<CompanionKind, Edit>>;

/** In a table that has had problems: the name of the table that holds them. In that one: the first table's name. */
export const PROBLEMS_PROPERTY = 'silt.problems';
export const PROBLEMS_OF_PROPERTY = 'silt.problemsOf';
/** In a problems table: when the last new one was found, in milliseconds. */
export const LAST_PROBLEM_AT = 'silt:problems:at';

export const KEY_COLUMNS: readonly Column[] = [column('key', 'binary'), column('arrived_at', 'timestamp')];
/** Each step reads the files within its reach whole. */
const KEY_FILES = { 'delta.targetFileSize': String(8 << 20) };

/** In the owner: its version with the latest note. */
function latestId(kind: CompanionKind): string {
  return `silt:${kind}`;
}

/** In a companion: the last version of the owner that it has taken. An owner that is deleted and made again counts anew. */
function positionIn(kind: CompanionKind, owner: Snapshot): string {
  return `${latestId(kind)}:${owner.metadata?.id}`;
}

/** Adds edits of its companions to a change of a table. */
export function withEdits(change: Change, owner: TableView, edits: Edits): Change {
  const txns = new Map(change.txns);
  const note: Partial<Record<CompanionKind, Edit & Chained>> = {};
  for (const kind of KINDS) {
    const edit = edits[kind];
    if (!edit) continue;
    note[kind] = { ...edit, previous: edit.replaces ? undefined : owner.txn(latestId(kind)) };
    txns.set(latestId(kind), owner.version + 1);
  }
  return Object.keys(note).length === 0 ? change : { ...change, note, txns };
}

export class Companions {
  readonly #lake: Lake;
  readonly #target: DeltaTable;
  readonly #owner: DeltaTable;
  readonly #reserved: readonly string[];
  #problemsName: string | undefined;

  /**
   * `owner` is the log that steps commit to: the target's own, or that of its rebuild.
   * `reserved` are the tables that the pipeline makes, whose names a problems table leaves to them.
   */
  constructor(lake: Lake, target: DeltaTable, owner: DeltaTable = target, reserved: readonly string[] = []) {
    this.#lake = lake;
    this.#target = target;
    this.#owner = owner;
    this.#reserved = reserved;
  }

  /** The properties that go with some edits. */
  async configuration(edits: Edits): Promise<Record<string, string>> {
    return edits.problems ? { [PROBLEMS_PROPERTY]: await this.#nameOfProblems() } : {};
  }

  /** Where a companion's data files lie. */
  async table(kind: CompanionKind): Promise<DeltaTable> {
    const { layer, name } = placeOf(this.#target);
    return this.#lake.table(layer, kind === 'keys' ? `${name}/${HIDDEN_KEYS}` : await this.#nameOfProblems());
  }

  async has(kind: CompanionKind): Promise<boolean> {
    const owner = await this.#owner.lastSeen();
    return owner.txn(latestId(kind)) !== undefined;
  }

  /** Whether the owner has a note that the companion has not taken over. */
  async isBehind(kind: CompanionKind): Promise<boolean> {
    const owner = await this.#owner.lastSeen();
    const latest = owner.txn(latestId(kind));
    if (latest === undefined) return false;
    const log = await this.#log(kind);
    const taken = (await log.lastSeen()).txn(positionIn(kind, owner)) ?? -1;
    return taken < latest;
  }

  /** A companion with every note applied. */
  async settled(kind: CompanionKind): Promise<TableVersion> {
    await this.#publish(kind);
    const log = await this.#log(kind);
    const snapshot = await log.refresh();
    return { ...snapshot.freeze(), columns: kind === 'keys' ? KEY_COLUMNS : PROBLEM_COLUMNS };
  }

  /** For a table that is made again: the same edits, in the place of all that its companions held. */
  async replacing(edits: Edits): Promise<Edits> {
    const result: Edits = {};
    for (const kind of KINDS) {
      // A table that was deleted may have left its problems behind.
      const isLeftOver = kind === 'problems' && (await (await this.table(kind)).refresh()).exists;
      if (edits[kind] || isLeftOver || (await this.has(kind)))
        result[kind] = { adds: [], ...edits[kind], replaces: true };
    }
    return result;
  }

  /** All that the companions hold, as edits. */
  async contents(): Promise<Edits> {
    const result: Edits = {};
    for (const kind of KINDS) {
      if (!(await this.has(kind))) continue;
      const { files } = await this.settled(kind);
      if (files.length > 0) result[kind] = { adds: files, fresh: kind === 'problems' ? rowCount(files) : undefined };
    }
    return result;
  }

  /** Brings the companions up to the owner's notes. It costs no call when there is nothing to do. */
  async publish(): Promise<void> {
    for (const kind of KINDS) await this.#publish(kind);
  }

  async #log(kind: CompanionKind): Promise<DeltaTable> {
    return this.#owner === this.#target ? this.table(kind) : this.#lake.at(`${this.#owner.root}/_${kind}`);
  }

  async #nameOfProblems(): Promise<string> {
    for (const table of [this.#owner, this.#target]) {
      this.#problemsName ??= (await table.lastSeen()).configuration[PROBLEMS_PROPERTY];
    }
    const { layer, name } = placeOf(this.#target);
    const names = new NameRegister(this.#reserved);
    while (this.#problemsName === undefined) {
      const candidate = names.claim(`${name}_problems`);
      const existing = await this.#lake.table(layer, candidate).refresh();
      const isOurs = existing.configuration[PROBLEMS_OF_PROPERTY] === this.#target.name;
      if (!existing.exists || isOurs) this.#problemsName = candidate;
    }
    return this.#problemsName;
  }

  async #publish(kind: CompanionKind): Promise<void> {
    if (!(await this.isBehind(kind))) return;
    const owner = await this.#owner.lastSeen();
    const latest = owner.txn(latestId(kind)) as number;
    const position = positionIn(kind, owner);
    const log = await this.#log(kind);
    const published = (await log.forWriting()).txn(position) ?? -1;

    const select = (notes: unknown[]): (Edit & Chained)[] => notes.flatMap((note) => (note as Edits)[kind] ?? []);
    const chain = { owner: this.#owner, taker: log, position, select };
    for (const { version, notes } of await unpublishedNotes(chain, latest, published, await this.table(kind))) {
      const [edit = { adds: [] }] = notes;
      let isDone = false;
      while (!isDone) isDone = await this.#apply(kind, edit, position, version);
    }
  }

  /** False if a compaction took a file away meanwhile. */
  async #apply(kind: CompanionKind, edit: Edit, position: string, version: number): Promise<boolean> {
    const table = await this.table(kind);
    const log = await this.#log(kind);
    const isApplied = (view: TableView): boolean => (view.txn(position) ?? -1) >= version;
    let rewritten: { adds: Add[]; removes: Add[] } = { adds: [], removes: [] };
    if (edit.withdrawn?.length) {
      const snapshot = await log.refresh();
      if (isApplied(snapshot)) return true;
      rewritten = await withoutWindows(table, snapshot.freeze(), edit.withdrawn);
    }

    let isDone = true;
    const committed = await log.commit((view) => {
      isDone = isApplied(view) || areLive(rewritten.removes, view);
      if (isApplied(view) || !isDone) return undefined;
      const txns = new Map([[position, version]]);
      if (edit.fresh) txns.set(LAST_PROBLEM_AT, log.clock.now());
      const change: Change = {
        operation: 'WRITE',
        adds: [...rewritten.adds, ...edit.adds],
        removes: rewritten.removes,
        columns: kind === 'keys' ? KEY_COLUMNS : PROBLEM_COLUMNS,
        configuration: kind === 'keys' ? KEY_FILES : { [PROBLEMS_OF_PROPERTY]: this.#target.name },
        txns,
      };
      return edit.replaces ? replacing(change, view) : change;
    });
    // A rebuild's log may have been removed by now, and then does not tell whether the commit landed.
    if (committed === undefined && this.#owner === this.#target) await discard(table, rewritten.adds);
    return isDone;
  }
}

/** The table whose companion this one is, if it is one. */
export async function ownerOf(lake: Lake, table: DeltaTable): Promise<DeltaTable | undefined> {
  const { layer, name } = placeOf(table);
  const problemsOf = (await table.lastSeen()).configuration[PROBLEMS_OF_PROPERTY];
  const ownerName = table.root.endsWith(`/${HIDDEN_KEYS}`) ? name : problemsOf?.slice(`${layer}.`.length);
  if (ownerName === undefined) return undefined;
  const owner = lake.table(layer, ownerName);
  return (await owner.refresh()).exists ? owner : lake.table(layer, `${ownerName}/${HIDDEN_LOG}`);
}
