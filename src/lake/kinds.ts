import { type Column, column } from '../delta/columns';
import { parseStored } from '../errors';
import { dataColumn, isSibling, pathOf } from '../schema/columns';
import { fold } from '../schema/names';

/**
 * A bronze table that is split holds several kinds of record. Each kind has its own files, and its own names and types
 * for its fields. The metadata of one column lists them, so that they change in the same commit as the schema.
 */

/** Has the id of each row's kind, and null for a record of none. */
export const KIND_COLUMN: Column = column('_silt_split', 'string');
/** The id of the records that have no kind. */
export const NO_KIND = '';
/** On a data file that has one kind only: its id, and the table's last version before that had such a file. */
export const KIND_TAG = 'siltKind';
export const PREVIOUS_TAG = 'siltKindBefore';
/** In bronze: how many records have found no table, since the limit was reached. */
export const PAST_LIMIT = 'silt:kinds:past-limit';

const KEY = 'silt.kind.';

export interface Kind {
  id: string;
  /** The parts of `by` that its records have. */
  values: readonly string[];
  /** Its name in silver and gold. Absent until a commit has chosen it, and for `NO_KIND`. */
  table?: string;
  /** In the order of their first values. */
  members: readonly Member[];
}

/** The name of a column of bronze. Where the kind alone would have another, also that, and whether it is a sibling. */
export type Member = string | readonly [stored: string, own: string, isSibling: boolean];

/** In bronze: the last version with a file of a kind. */
export function latestId(kind: string): string {
  return `silt:kind:${kind}`;
}

const parsed = new WeakMap<readonly Column[], Kinds>();

/** The kinds that a bronze table's schema lists. */
export class Kinds {
  readonly isSplit: boolean;
  readonly #columns: readonly Column[];
  readonly #byName: Map<string, Column>;
  readonly #byId = new Map<string, Kind>();
  readonly #own = new Map<string, Map<Column, Column>>();

  private constructor(columns: readonly Column[]) {
    const marker = columns.find(isKindColumn);
    this.isSplit = marker !== undefined;
    this.#columns = columns;
    this.#byName = new Map(marker ? columns.map((stored) => [stored.name, stored]) : []);
    for (const [key, text] of Object.entries(marker?.metadata ?? {})) {
      const id = key.slice(KEY.length);
      if (key.startsWith(KEY))
        this.#byId.set(id, { id, ...parseStored<Omit<Kind, 'id'>>(text as string, `metadata ${key}`) });
    }
  }

  static of(columns: readonly Column[]): Kinds {
    const kinds = parsed.get(columns) ?? new Kinds(columns);
    parsed.set(columns, kinds);
    return kinds;
  }

  /** Without `NO_KIND`. */
  get all(): Kind[] {
    return [...this.#byId.values()].filter(({ id }) => id !== NO_KIND);
  }

  get(id: string): Kind | undefined {
    return this.#byId.get(id);
  }

  /** A kind's columns as it alone would have them, each with the column of bronze that stores it. */
  columnsOf(id: string): ReadonlyMap<Column, Column> {
    const own = this.#own.get(id) ?? this.#find(id);
    this.#own.set(id, own);
    return own;
  }

  #find(id: string): Map<Column, Column> {
    const own = new Map<Column, Column>();
    for (const member of this.#byId.get(id)?.members ?? []) {
      const stored = this.#byName.get(storedName(member));
      if (!stored) continue;
      const path = pathOf(stored) as string;
      own.set(
        typeof member === 'string' ? stored : dataColumn(member[1], stored.type as string, path, member[2]),
        stored,
      );
    }
    if (id !== NO_KIND) return own;
    // What no kind has was there before the table was split, or is another engine's.
    const claimed = new Set([...this.#byId.values()].flatMap(({ members }) => members.map(storedName)));
    const taken = new Set([...own.keys()].map(({ name }) => fold(name)));
    for (const stored of this.#columns) {
      if (!claimed.has(stored.name) && !taken.has(fold(stored.name)) && !isKindColumn(stored)) own.set(stored, stored);
    }
    return own;
  }
}

export function isKindColumn(candidate: Column): boolean {
  return candidate.name === KIND_COLUMN.name && pathOf(candidate) === undefined;
}

export function memberOf(own: Column, stored: Column): Member {
  const isSame = own.name === stored.name && isSibling(own) === isSibling(stored);
  return isSame ? stored.name : [stored.name, own.name, isSibling(own)];
}

function storedName(member: Member): string {
  return typeof member === 'string' ? member : member[0];
}

/** A schema in which some kinds are new, or have changed. */
export function withKinds(columns: readonly Column[], changed: readonly Kind[]): readonly Column[] {
  if (changed.length === 0) return columns;
  const marker = columns.find(isKindColumn);
  const entries = changed.map(({ id, ...kind }) => [KEY + id, JSON.stringify(kind)]);
  const grown = { ...KIND_COLUMN, metadata: { ...marker?.metadata, ...Object.fromEntries(entries) } };
  return marker ? columns.map((other) => (other === marker ? grown : other)) : [...columns, grown];
}

export function pastLimitNotice(table: string): string {
  return `bronze.${table} has as many kinds as split.limit allows, so records of further kinds stay in silver.${table}. Check split.by, or raise the limit.`;
}
