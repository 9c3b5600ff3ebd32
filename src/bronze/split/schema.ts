import type { Column } from '../../delta/columns';
import { KIND_COLUMN, type Kind, Kinds, memberOf, NO_KIND, withKinds } from '../../lake/kinds';
import type { Pipeline } from '../../pipeline/pipeline';
import { type BindRules, bindFields, type FilledColumn } from '../../schema/bind';
import { EVENT_MARK, GrowingSchema, pathOf } from '../../schema/columns';
import { cleanName, fold } from '../../schema/names';
import { asText } from '../../schema/types';
import { firstRowOf, unpackedField } from '../../shape/fast-path/packed';
import type { Examples } from '../../shape/records/examples';
import type { Field } from '../../shape/records/flatten';
import { parsePath, pathOfKeys } from '../../shape/records/paths';
import { digest } from '../../text';

/** Bronze has the columns of all kinds, and so may have this many times the limit of each. */
const KINDS_OF_ROOM = 10;
const SOURCE_TABLE = /^source[._]table$/i;

export function columnLimitOf(columns: readonly Column[], { columnLimit }: BindRules): number {
  return Kinds.of(columns).isSplit ? KINDS_OF_ROOM * columnLimit : columnLimit;
}

/** The rows of one kind in a batch. */
export interface Share {
  kind: Kind;
  /** Their numbers in the batch. */
  rows: number[];
  /** Counted from the share's first row. */
  fields: Field[];
}

/** Parts a batch by kind. `pastLimit` counts the rows of new kinds for which no table is left. */
export function shareOut(
  fields: readonly Field[],
  count: number,
  kinds: Kinds,
  { split: { by, limit } = { by: [], limit: 0 }, shape, definition }: Pipeline,
): { shares: Share[]; pastLimit: number } {
  const textsAt = (written: string): (string | undefined)[] =>
    textsOf(
      fieldsAt(fields, written).map((field) => unpackedField(field, shape.keepSpelling)),
      count,
    );
  const parts = by.map(textsAt);
  if (definition.bronze?.envelope === 'debezium' && by.some((written) => SOURCE_TABLE.test(written))) {
    // A schema change may name several tables, or one that is not captured. It must use up no name and no room.
    const operations = textsAt('op');
    for (const [row, statement] of textsAt('ddl').entries()) {
      if (statement !== undefined && operations[row] === undefined) for (const texts of parts) texts[row] = undefined;
    }
  }
  const shares = new Map<string, Share>();
  const byValues = new Map<string, { share: Share; isPastLimit: boolean }>();
  let room = limit - kinds.all.length;

  function open(values: readonly (string | undefined)[]): { share: Share; isPastLimit: boolean } {
    const present = values.filter((value) => value !== undefined);
    const wanted = present.length === 0 ? NO_KIND : idOf(by, values);
    const isPastLimit = wanted !== NO_KIND && !kinds.get(wanted) && room-- <= 0;
    const id = isPastLimit ? NO_KIND : wanted;
    const kind = kinds.get(id) ?? { id, values: id === NO_KIND ? [] : present, members: [] };
    const share = shares.get(id) ?? { kind, rows: [], fields: [] };
    shares.set(id, share);
    return { share, isPastLimit };
  }

  const shareOf: Share[] = [];
  const placeOf: number[] = [];
  let pastLimit = 0;
  for (let row = 0; row < count; row++) {
    const values = parts.map((texts) => texts[row]);
    const key = values.length === 1 ? (values[0] ?? '') : JSON.stringify(values);
    const found = byValues.get(key) ?? open(values);
    byValues.set(key, found);
    if (found.isPastLimit) pastLimit++;
    shareOf.push(found.share);
    placeOf.push(found.share.rows.push(row) - 1);
  }

  const all = [...shares.values()];
  const numbers = new Map(all.map((share, number) => [share, number]));
  const numberOf = shareOf.map((share) => numbers.get(share) as number);
  for (const { path, name, rows, values, packed } of fields) {
    const fieldOf = ({ fields: own }: Share): Field => {
      if (own.at(-1)?.path !== path) own.push({ path, name, rows: [], values: [] });
      return own.at(-1) as Field;
    };
    rows.forEach((row, at) => {
      const field = fieldOf(shareOf[row] as Share);
      field.rows.push(placeOf[row] as number);
      field.values.push(values[at] as Field['values'][number]);
    });
    for (const [number, own] of packed?.grouped(numberOf, placeOf) ?? []) fieldOf(all[number] as Share).packed = own;
  }
  // Of two fields that want one name, the first among the kind's own records gets it.
  for (const share of all) share.fields.sort((a, b) => firstRowOf(a) - firstRowOf(b));
  return { shares: all, pastLimit };
}

function idOf(by: readonly string[], values: readonly (string | undefined)[]): string {
  return digest(JSON.stringify([by, values])).slice(0, 20);
}

/** Whether records can still be of a kind, which they cannot once `by` has changed. */
export function canBeOf({ id, values }: Pick<Kind, 'id' | 'values'>, by: readonly string[]): boolean {
  // A kind does not note which parts its records lack.
  const fits = (placed: readonly (string | undefined)[], rest: readonly string[]): boolean => {
    if (placed.length === by.length) return rest.length === 0 && idOf(by, placed) === id;
    return (rest.length > 0 && fits([...placed, rest[0]], rest.slice(1))) || fits([...placed, undefined], rest);
  };
  return id === NO_KIND || fits([], values);
}

/** The fields that a part of `by` means, best first: the path, a column's name such as a property's, either in another case. */
function fieldsAt(fields: readonly Field[], written: string): Field[] {
  const wanted = pathOfKeys(parsePath(written));
  const exact = fields.find(({ path }) => path === wanted) ?? fields.find(({ name }) => name === written);
  const twins = fields.filter(({ path }) => path.length === wanted.length && fold(path) === fold(wanted));
  // Senders spell a property as they like, and which spellings share a batch must not matter.
  const namesakes = fields.filter(({ path, name }) => path.startsWith(EVENT_MARK) && fold(name) === fold(written));
  return [...new Set([exact ?? [], twins, namesakes].flat())];
}

/** As keys do, 712 and "712" are one value. Empty text is none. */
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
  #stored: GrowingSchema | undefined;

  constructor(existing: readonly Column[], rules: BindRules) {
    // The columns of rows from before the split are theirs, whichever kinds come to share them.
    const earlier: Kind = { id: NO_KIND, values: [], members: existing.map(({ name }) => name) };
    this.#before = Kinds.of(existing).isSplit ? existing : withKinds(existing, [earlier]);
    this.#kinds = Kinds.of(this.#before);
    this.#rules = rules;
  }

  get kinds(): Kinds {
    return this.#kinds;
  }

  get columns(): readonly Column[] {
    return withKinds(this.#stored?.columns ?? this.#before, this.#changed);
  }

  /**
   * Types a kind's values by its own columns alone. `beside` are Silt's own columns. Gives the cells under the kind's
   * names, and for each of them the column of bronze.
   */
  bind(
    { kind, rows, fields }: Share,
    beside: readonly FilledColumn[],
    overflowed: Examples,
  ): { cells: FilledColumn[]; stored: Map<Column, Column> } {
    const stored = new Map(this.#kinds.columnsOf(kind.id));
    const own = new GrowingSchema([...stored.keys()], [KIND_COLUMN.name]);
    const room = KINDS_OF_ROOM * this.#rules.columnLimit - (this.#stored?.columns ?? this.#before).length;
    const columnLimit = Math.min(this.#rules.columnLimit, own.dataColumns + room);
    const bound = bindFields(fields, rows.length, own, { ...this.#rules, columnLimit }, overflowed);
    const cells = [...bound, ...beside].map((filled) =>
      pathOf(filled.column) === undefined ? { ...filled, column: own.own(filled.column) } : filled,
    );

    const added = own.columns.filter((column) => !stored.has(column));
    for (const column of added) stored.set(column, this.#store(column, fields));
    if (added.length > 0 || !this.#kinds.get(kind.id)) {
      this.#changed.push({ ...kind, members: [...stored].map(([column, inBronze]) => memberOf(column, inBronze)) });
    }
    if (kind.id !== NO_KIND) cells.push({ column: KIND_COLUMN, values: [kind.id], picks: rows });
    return { cells, stored };
  }

  /** Kinds share a column of bronze where path and type are the same. */
  #store(column: Column, fields: readonly Field[]): Column {
    this.#stored ??= new GrowingSchema(this.#before);
    const path = pathOf(column);
    if (path === undefined) return this.#stored.own(column);
    const name = fields.find((field) => field.path === path)?.name ?? column.name;
    const type = column.type as string;
    return this.#stored.find(path, type) ?? this.#stored.add(path, type, cleanName(name));
  }
}
