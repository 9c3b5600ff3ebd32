// A bronze table whose pipeline has `split` holds several kinds of record, such as orders and refunds. Each kind has
// its own files, and its own names and types for its fields. The kinds are listed in the metadata of `KIND_COLUMN`, so
// that they change in the same commit as the schema.
import { type Column, column } from '../delta/columns';
import { parseStored } from '../errors';
import { dataColumn, isSibling, pathOf } from '../schema/columns';
import { foldCase } from '../schema/names';

/** Holds the id of each row's kind, or null for a record that has no kind. */
export const KIND_COLUMN: Column = column('_silt_split', 'string');
/** The id of the records that have no kind. */
export const NO_KIND = '';
/** The tag of a data file that holds only one kind. Its value is the kind's id. */
export const KIND_TAG = 'siltKind';
/** A second tag of such a file: the previous version of the table that added a file of the same kind. */
export const PREVIOUS_VERSION_TAG = 'siltKindBefore';
/** The `txn` appId in bronze that counts the records that got no kind because `split.limit` was reached. */
export const RECORDS_PAST_LIMIT = 'silt:kinds:past-limit';

const METADATA_PREFIX = 'silt.kind.';

export interface Kind {
  id: string;
  /** The values that the kind's records have in the fields of `split.by`. */
  values: readonly string[];
  /** The kind's table name in silver and gold. Absent until a commit has chosen it, and for `NO_KIND`. */
  table?: string;
  /** The kind's columns, in the order in which they first had a value. */
  members: readonly KindColumn[];
}

/**
 * One column of a kind: usually just the name of the bronze column. The long form is for a column that would have
 * another name in a table of this kind alone, as when bronze stores it in `id__string` and the kind calls it `id`.
 */
export type KindColumn = string | readonly [stored: string, own: string, isSibling: boolean];

/** The `txn` appId in bronze that holds the last version to add a file of this kind. */
export function lastVersionIdOf(kind: string): string {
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
      const id = key.slice(METADATA_PREFIX.length);
      if (key.startsWith(METADATA_PREFIX))
        this.#byId.set(id, { id, ...parseStored<Omit<Kind, 'id'>>(text as string, `metadata ${key}`) });
    }
  }

  static of(columns: readonly Column[]): Kinds {
    const kinds = parsed.get(columns) ?? new Kinds(columns);
    parsed.set(columns, kinds);
    return kinds;
  }

  /** Every kind but `NO_KIND`. */
  get all(): Kind[] {
    return [...this.#byId.values()].filter(({ id }) => id !== NO_KIND);
  }

  get(id: string): Kind | undefined {
    return this.#byId.get(id);
  }

  /** Maps each column that a table of this kind alone would have to the bronze column that stores it. */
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
    // A column that no kind lists is from before the table was split, or was added by another engine.
    const claimed = new Set([...this.#byId.values()].flatMap(({ members }) => members.map(storedName)));
    const taken = new Set([...own.keys()].map(({ name }) => foldCase(name)));
    for (const stored of this.#columns) {
      if (!claimed.has(stored.name) && !taken.has(foldCase(stored.name)) && !isKindColumn(stored))
        own.set(stored, stored);
    }
    return own;
  }
}

export function isKindColumn(candidate: Column): boolean {
  return candidate.name === KIND_COLUMN.name && pathOf(candidate) === undefined;
}

export function kindColumnOf(own: Column, stored: Column): KindColumn {
  const isSame = own.name === stored.name && isSibling(own) === isSibling(stored);
  return isSame ? stored.name : [stored.name, own.name, isSibling(own)];
}

function storedName(member: KindColumn): string {
  return typeof member === 'string' ? member : member[0];
}

/** Returns the schema with new or changed kinds written into the metadata of `KIND_COLUMN`. */
export function withKinds(columns: readonly Column[], changed: readonly Kind[]): readonly Column[] {
  if (changed.length === 0) return columns;
  const marker = columns.find(isKindColumn);
  const entries = changed.map(({ id, ...kind }) => [METADATA_PREFIX + id, JSON.stringify(kind)]);
  const updated = { ...KIND_COLUMN, metadata: { ...marker?.metadata, ...Object.fromEntries(entries) } };
  return marker ? columns.map((other) => (other === marker ? updated : other)) : [...columns, updated];
}
