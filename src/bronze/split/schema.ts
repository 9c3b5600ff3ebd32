import type { Column } from '../../delta/columns';
import { KIND_COLUMN, type Kind, Kinds, kindColumnOf, NO_KIND, withKinds } from '../../lake/kinds';
import type { Pipeline } from '../../pipeline/pipeline';
import { type BindRules, bindFields, type FilledColumn } from '../../schema/bind';
import { EVENT_MARK, EvolvingSchema, pathOf } from '../../schema/columns';
import { cleanName, foldCase } from '../../schema/names';
import { REDRIVEN_AT } from '../../schema/redriven-at';
import { asText } from '../../schema/types';
import { firstRowOf, unpackedField } from '../../shape/fast-path/packed';
import type { ExampleNames } from '../../shape/records/examples';
import type { Field } from '../../shape/records/flatten';
import { parsePath, pathOfKeys } from '../../shape/records/paths';
import { digest } from '../../text';

// With `split`, one bronze table holds records of several kinds, and each kind has a schema of its own. This file
// groups a batch's rows by kind, and maps each kind's columns to the columns of bronze.

/** Bronze holds the columns of all kinds, so its column limit is this many times that of one kind. */
const SPLIT_COLUMN_FACTOR = 10;
const SOURCE_TABLE = /^source[._]table$/i;

export function columnLimitOf(columns: readonly Column[], { columnLimit }: BindRules): number {
  return Kinds.of(columns).isSplit ? SPLIT_COLUMN_FACTOR * columnLimit : columnLimit;
}

/** The rows of one kind in a batch. */
export interface KindRows {
  kind: Kind;
  /** The rows' indexes in the whole batch. */
  rows: number[];
  /** The fields of those rows, with row indexes that count within this kind. */
  fields: Field[];
}

/** Groups a batch's rows by kind. The rows of new kinds past `split.limit` are counted, and go to `NO_KIND`. */
export function groupByKind(
  fields: readonly Field[],
  count: number,
  kinds: Kinds,
  { split: { by, limit } = { by: [], limit: 0 }, shape, definition }: Pipeline,
): { groups: KindRows[]; pastLimit: number } {
  const textsAt = (splitPath: string): (string | undefined)[] =>
    textsOf(
      fieldsAt(fields, splitPath).map((field) => unpackedField(field, shape.keepSpelling)),
      count,
    );
  const valuesByPath = by.map(textsAt);
  if (definition.bronze?.envelope === 'debezium' && by.some((splitPath) => SOURCE_TABLE.test(splitPath))) {
    // A Debezium schema change event may name several tables, or one that is not captured. Such an event gets no kind,
    // so that it takes no table name and does not count towards `split.limit`.
    const operations = textsAt('op');
    for (const [row, statement] of textsAt('ddl').entries()) {
      if (statement !== undefined && operations[row] === undefined)
        for (const texts of valuesByPath) texts[row] = undefined;
    }
  }
  const groups = new Map<string, KindRows>();
  const byValues = new Map<string, { group: KindRows; isPastLimit: boolean }>();
  let room = limit - kinds.all.length;

  function open(values: readonly (string | undefined)[]): { group: KindRows; isPastLimit: boolean } {
    const present = values.filter((value) => value !== undefined);
    const wanted = present.length === 0 ? NO_KIND : idOf(by, values);
    const isPastLimit = wanted !== NO_KIND && !kinds.get(wanted) && room-- <= 0;
    const id = isPastLimit ? NO_KIND : wanted;
    const kind = kinds.get(id) ?? { id, values: id === NO_KIND ? [] : present, members: [] };
    const group = groups.get(id) ?? { kind, rows: [], fields: [] };
    groups.set(id, group);
    return { group, isPastLimit };
  }

  const groupOfRow: KindRows[] = [];
  const indexInGroup: number[] = [];
  let pastLimit = 0;
  for (let row = 0; row < count; row++) {
    const values = valuesByPath.map((texts) => texts[row]);
    const key = values.length === 1 ? (values[0] ?? '') : JSON.stringify(values);
    const found = byValues.get(key) ?? open(values);
    byValues.set(key, found);
    if (found.isPastLimit) pastLimit++;
    groupOfRow.push(found.group);
    indexInGroup.push(found.group.rows.push(row) - 1);
  }

  const all = [...groups.values()];
  const numbers = new Map(all.map((group, number) => [group, number]));
  const groupNumberOfRow = groupOfRow.map((group) => numbers.get(group) as number);
  for (const { path, name, rows, values, packed } of fields) {
    const fieldOf = ({ fields: kindFields }: KindRows): Field => {
      if (kindFields.at(-1)?.path !== path) kindFields.push({ path, name, rows: [], values: [] });
      return kindFields.at(-1) as Field;
    };
    rows.forEach((row, at) => {
      const field = fieldOf(groupOfRow[row] as KindRows);
      field.rows.push(indexInGroup[row] as number);
      field.values.push(values[at] as Field['values'][number]);
    });
    for (const [number, kindValues] of packed?.grouped(groupNumberOfRow, indexInGroup) ?? [])
      fieldOf(all[number] as KindRows).packed = kindValues;
  }
  // If two fields map to the same column name, the one that appears first in this kind's records gets it.
  for (const group of all) group.fields.sort((a, b) => firstRowOf(a) - firstRowOf(b));
  return { groups: all, pastLimit };
}

function idOf(by: readonly string[], values: readonly (string | undefined)[]): string {
  return digest(JSON.stringify([by, values])).slice(0, 20);
}

/** Whether new records can still belong to a kind. They cannot once `split.by` has changed. */
export function kindMatchesSplit({ id, values }: Pick<Kind, 'id' | 'values'>, by: readonly string[]): boolean {
  // A kind stores only the values that its records have, so try every way of lining them up with `by`.
  const fits = (placed: readonly (string | undefined)[], rest: readonly string[]): boolean => {
    if (placed.length === by.length) return rest.length === 0 && idOf(by, placed) === id;
    return (rest.length > 0 && fits([...placed, rest[0]], rest.slice(1))) || fits([...placed, undefined], rest);
  };
  return id === NO_KIND || fits([], values);
}

/**
 * The fields that one entry of `split.by` refers to, best match first: by exact path, by column name (as for an event
 * property), and then by either of those ignoring case.
 */
function fieldsAt(fields: readonly Field[], splitPath: string): Field[] {
  const wanted = pathOfKeys(parsePath(splitPath));
  const exact = fields.find(({ path }) => path === wanted) ?? fields.find(({ name }) => name === splitPath);
  const samePath = fields.filter(({ path }) => path.length === wanted.length && foldCase(path) === foldCase(wanted));
  // Senders differ in how they case a property's name. A row's kind must not depend on which spellings share its batch.
  const sameProperty = fields.filter(
    ({ path, name }) => path.startsWith(EVENT_MARK) && foldCase(name) === foldCase(splitPath),
  );
  return [...new Set([exact ?? [], samePath, sameProperty].flat())];
}

/**
 * Each row's value as text, so that 712 and "712" are the same kind, as they are the same key. An empty string counts
 * as missing.
 */
function textsOf(fields: readonly Field[], count: number): (string | undefined)[] {
  const texts = Array<string | undefined>(count).fill(undefined);
  for (const { rows, values } of fields) {
    values.forEach((value, at) => {
      texts[rows[at] as number] ??= asText(value) || undefined;
    });
  }
  return texts;
}

/** A bronze table's schema while the kinds of a batch are bound to it. */
export class SplitSchema {
  readonly #before: readonly Column[];
  readonly #kinds: Kinds;
  readonly #rules: BindRules;
  readonly #changed: Kind[] = [];
  #bronzeSchema: EvolvingSchema | undefined;

  constructor(existing: readonly Column[], rules: BindRules) {
    // When a table is first split, its existing columns go to `NO_KIND`, which has the older rows. Other kinds may
    // share those columns later.
    const earlier: Kind = { id: NO_KIND, values: [], members: existing.map(({ name }) => name) };
    this.#before = Kinds.of(existing).isSplit ? existing : withKinds(existing, [earlier]);
    this.#kinds = Kinds.of(this.#before);
    this.#rules = rules;
  }

  get kinds(): Kinds {
    return this.#kinds;
  }

  get columns(): readonly Column[] {
    return withKinds(this.#bronzeSchema?.columns ?? this.#before, this.#changed);
  }

  /**
   * Types a kind's values against that kind's columns only. Returns the cells under the kind's column names, and a map
   * from each of those columns to the bronze column that stores it.
   */
  bind(
    { kind, rows, fields }: KindRows,
    metadataColumns: readonly FilledColumn[],
    overflowed: ExampleNames,
  ): { cells: FilledColumn[]; stored: Map<Column, Column> } {
    const stored = new Map(this.#kinds.columnsOf(kind.id));
    const kindSchema = new EvolvingSchema([...stored.keys()], [REDRIVEN_AT.name]);
    const room = SPLIT_COLUMN_FACTOR * this.#rules.columnLimit - (this.#bronzeSchema?.columns ?? this.#before).length;
    const columnLimit = Math.min(this.#rules.columnLimit, kindSchema.dataColumns + room);
    const bound = bindFields(fields, rows.length, kindSchema, { ...this.#rules, columnLimit }, overflowed);
    const cells = [...bound, ...metadataColumns].map((filled) =>
      pathOf(filled.column) === undefined ? { ...filled, column: kindSchema.own(filled.column) } : filled,
    );

    const added = kindSchema.columns.filter((column) => !stored.has(column));
    for (const column of added) stored.set(column, this.#bronzeColumnFor(column, fields));
    if (added.length > 0 || !this.#kinds.get(kind.id)) {
      this.#changed.push({ ...kind, members: [...stored].map(([column, inBronze]) => kindColumnOf(column, inBronze)) });
    }
    if (kind.id !== NO_KIND) cells.push({ column: KIND_COLUMN, values: [kind.id], picks: rows });
    return { cells, stored };
  }

  /** Kinds share a column of bronze where path and type are the same. */
  #bronzeColumnFor(column: Column, fields: readonly Field[]): Column {
    this.#bronzeSchema ??= new EvolvingSchema(this.#before, [REDRIVEN_AT.name]);
    const path = pathOf(column);
    if (path === undefined) return this.#bronzeSchema.own(column);
    const name = fields.find((field) => field.path === path)?.name ?? column.name;
    const type = column.type as string;
    return this.#bronzeSchema.find(path, type) ?? this.#bronzeSchema.add(path, type, cleanName(name));
  }
}
