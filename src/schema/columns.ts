/** Silt's system columns, and the column metadata that ties each data column to a path in the records. */

import { type Column, column } from '../delta/columns';
import { foldCase, NameRegister } from './names';

const PATH = 'silt.path';
const SIBLING = 'silt.sibling';
const DECLARED_TYPE = 'silt.settled';

/** Silt's own columns. A user's field never takes these names. */
export const SYSTEM_COLUMNS = {
  partition: column('_partition', 'string'),
  sequence: column('_sequence', 'long'),
  enqueuedAt: column('_enqueued_at', 'timestamp'),
  file: column('_file', 'string'),
  index: column('_index', 'long'),
  ingestedAt: column('_ingested_at', 'timestamp'),
  overflow: column('_overflow', 'string'),
};

export const SYSTEM_COLUMN_NAMES: readonly string[] = Object.values(SYSTEM_COLUMNS).map(({ name }) => name);

/**
 * Prefixes the paths of an event's metadata, such as its properties. It cannot collide: no record's path has `\` before
 * `@`.
 */
export const EVENT_MARK = '\\@';

/** The partition key is always stored as text, even if it looks like a timestamp. */
export const PARTITION_KEY_PATH = `${EVENT_MARK}partitionKey`;

export function dataColumn(name: string, type: string, path: string, isSibling = false): Column {
  return column(name, type, isSibling ? { [PATH]: path, [SIBLING]: 'true' } : { [PATH]: path });
}

/** Where in a record a column's values come from. Undefined for Silt's own columns, computed ones, and other engines'. */
export function pathOf({ metadata }: Column): string | undefined {
  return metadata[PATH] as string | undefined;
}

/**
 * A sibling holds the values of a path that do not fit its primary column: `price__string` beside a numeric `price`.
 */
export function isSibling({ metadata }: Column): boolean {
  return metadata[SIBLING] !== undefined;
}

/** Marks a column whose type the pipeline declares, so that later steps do not infer another type from its values. */
export function withDeclaredType(declared: Column): Column {
  return { ...declared, metadata: { ...declared.metadata, [DECLARED_TYPE]: 'true' } };
}

export function hasDeclaredType({ metadata }: Column): boolean {
  return metadata[DECLARED_TYPE] !== undefined;
}

const ROLE = 'silt.role';

/** The role of a column that numbers the items of an exploded list. */
export const ITEM_INDEX = 'itemIndex';

/**
 * Says what a column means to Silt, whatever a pipeline renames it to. A role is `ITEM_INDEX`, or the name of one of
 * `SYSTEM_COLUMNS`.
 */
export function withRole(marked: Column, role: string): Column {
  return { ...marked, metadata: { ...marked.metadata, [ROLE]: role } };
}

export function roleOf({ metadata }: Column): string | undefined {
  return metadata[ROLE] as string | undefined;
}

const HELD_TYPES = 'silt.heldTypes';

/**
 * Marks a text column that stands for values of several types, such as a group key of `712` and `"A7"`. A table that
 * reads the column can then still order its numbers by value.
 */
export function withHeldTypes(text: Column, types: readonly string[] = []): Column {
  return types.length === 0 ? text : { ...text, metadata: { ...text.metadata, [HELD_TYPES]: types.join(' ') } };
}

/** The types other than text that a text column stands for, the commonest first. */
export function heldTypesOf({ type, metadata }: Column): string[] {
  const types = metadata[HELD_TYPES];
  return type === 'string' && typeof types === 'string' ? types.split(' ') : [];
}

export function siblingName(name: string, type: string): string {
  return `${name}__${type.replace(/\W+/g, '_').replace(/_$/, '')}`;
}

export function columnsByPath(columns: readonly Column[]): Map<string, Column[]> {
  const byPath = new Map<string, Column[]>();
  for (const candidate of columns) {
    const path = pathOf(candidate);
    if (path !== undefined) byPath.set(path, [...(byPath.get(path) ?? []), candidate]);
  }
  return byPath;
}

/** A table's columns while new ones are being added. */
export class EvolvingSchema {
  readonly columns: Column[];
  readonly #byPath: Map<string, Column[]>;
  readonly #names: NameRegister;
  #dataColumns: number;

  constructor(existing: readonly Column[], reserved: readonly string[] = []) {
    this.columns = [...existing];
    this.#byPath = columnsByPath(existing);
    this.#names = new NameRegister([...SYSTEM_COLUMN_NAMES, ...reserved, ...existing.map(({ name }) => name)]);
    this.#dataColumns = countDataColumns(existing);
  }

  get dataColumns(): number {
    return this.#dataColumns;
  }

  at(path: string): readonly Column[] {
    return this.#byPath.get(path) ?? [];
  }

  primary(path: string): Column | undefined {
    return this.at(path).find((candidate) => !isSibling(candidate));
  }

  find(path: string, type: string): Column | undefined {
    return this.at(path).find((candidate) => candidate.type === type);
  }

  /** One of Silt's own columns, added if the table lacks it. */
  own(wanted: Column): Column {
    const existing = this.columns.find(({ name }) => name === wanted.name);
    if (!existing) this.columns.push(wanted);
    return existing ?? wanted;
  }

  /** Adds the path's first column under `name`, or else a sibling named after that first one. */
  add(path: string, type: string, name: string): Column {
    const primary = this.primary(path);
    const added = dataColumn(
      this.#names.claim(primary ? siblingName(primary.name, type) : name),
      type,
      path,
      primary !== undefined,
    );
    this.#byPath.set(path, [...this.at(path), added]);
    this.columns.push(added);
    this.#dataColumns++;
    return added;
  }
}

function countDataColumns(columns: readonly Column[]): number {
  return columns.filter((candidate) => pathOf(candidate) !== undefined).length;
}

/**
 * A table's schema with the columns of a data file added. Undefined if another writer has since given one of the names
 * or paths a different meaning, or the column limit would be passed. The file must then be encoded again.
 */
export function mergeColumns(
  existing: readonly Column[],
  used: readonly Column[],
  limit: number,
): readonly Column[] | undefined {
  const known = new Set(existing);
  const unknown = used.filter((candidate) => !known.has(candidate));
  if (unknown.length === 0) return existing;

  const byName = new Map(existing.map((candidate) => [foldCase(candidate.name), candidate]));
  const byPath = columnsByPath(existing);
  const added: Column[] = [];
  for (const wanted of unknown) {
    const path = pathOf(wanted);
    const sameName = byName.get(foldCase(wanted.name));
    if (sameName) {
      if (sameName.name !== wanted.name || sameName.type !== wanted.type || pathOf(sameName) !== path) return undefined;
      continue;
    }
    const samePath = path === undefined ? [] : (byPath.get(path) ?? []);
    if (samePath.some((other) => other.type === wanted.type || (!isSibling(other) && !isSibling(wanted))))
      return undefined;
    added.push(wanted);
  }
  if (added.length === 0) return existing;
  const merged = [...existing, ...added];
  return countDataColumns(added) > 0 && countDataColumns(merged) > limit ? undefined : merged;
}

/** The columns that trace a problem or a quarantined record back to its event or file. */
export const POSITION_COLUMNS: readonly Column[] = [
  SYSTEM_COLUMNS.partition,
  SYSTEM_COLUMNS.sequence,
  SYSTEM_COLUMNS.enqueuedAt,
  SYSTEM_COLUMNS.file,
  SYSTEM_COLUMNS.index,
  SYSTEM_COLUMNS.ingestedAt,
];
