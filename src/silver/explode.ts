import { type Column, findColumn } from '../delta/columns';
import type { Rows } from '../delta/files/scan';
import { keepRows } from '../engine/parquet';
import type { Session } from '../engine/session';
import { identifier, identifiers } from '../engine/sql';
import { findField } from '../follow/fields/field';
import { computedPath, nullColumn, type Projected, selectList, setAside } from '../follow/projection';
import type { Expressions } from '../follow/sql/expressions';
import type { BindRules } from '../schema/bind';
import { dataColumn, GrowingSchema, OWN, pathOf } from '../schema/columns';
import { cleanName, fold, NameRegister } from '../schema/names';
import { asText } from '../schema/types';
import { parsePath } from '../shape/records/paths';
import { IS_LIST, ItemSlab, PARENT, PLACE } from './item-slab';
import { jsonObjectOf } from './json-text';
import { ItemShape, type Places, type PlainLists, plainLists } from './plain-items';

export interface Explosion {
  column: string;
  prefix: string;
  rules: BindRules;
  /** The columns of a table from a release that kept no note of its items, under their names before any renaming. */
  inherited: readonly Column[];
  /** Whether the pipeline states a field's type. It is then kept as text until that is applied. */
  isSettled(path: string, name: string): boolean;
}

/** Lists pass through JavaScript this many bytes at a time. */
const SLAB_BYTES = 4 << 20;
/** What a list costs beside its text. */
const LIST_BYTES = 50;
/** The first rows of a step, which show what its items are like. */
export const HEAD = { rows: 1024 };
/** From this share of the rows on, picking out the others costs more than it saves. */
const MOST_UNUSUAL = 0.5;
const ROW = '_silt_row';
const PARSED = '_silt_list';
const VALUE = '_silt_list_item';

interface Size {
  rows: number;
  bytes: number;
}

/** The columns that hold a list's field. */
interface List {
  path: string;
  /** Its arrays, as JSON, and any other text. */
  text?: Column;
  /** The fields of an object that stood in the list's place. */
  lone: Column[];
}

/** A row for each item of a list. A row with no items stays, once. */
export async function explode(sql: Expressions, rows: Rows, explosion: Explosion): Promise<Rows> {
  const list = findList(sql, rows, explosion.column);
  if (!list) {
    sql.findOrRemark(rows, { part: 'explode' }, explosion.column);
    for (const column of possibleRivals(rows.columns, explosion)) sql.binding.facts.add(filledFact(column));
    return rows;
  }
  if (list.lone.length > 0) sql.binding.suspect(`objects in the place of "${explosion.column}"`);
  return new Exploding(sql, rows, list, explosion).rows();
}

function findList(sql: Expressions, rows: Rows, name: string): List | undefined {
  const field = findField(rows.columns, name) && sql.find(rows, { part: 'explode' }, name);
  const path = field ? field.id : rows.columns.map((column) => pathAbove(column, name)).find(Boolean);
  if (path === undefined) return undefined;
  const text = field?.columns.find(({ type }) => type === 'string');
  const lone = rows.columns.filter((column) => pathOf(column)?.startsWith(`${path}.`));
  return text || lone.length > 0 ? { path, text, lone } : undefined;
}

/** The path of an object that a column lies in, if that object would have this name. */
function pathAbove(column: Column, name: string): string | undefined {
  const path = pathOf(column) ?? '';
  for (const { index } of path.matchAll(/(?<!\\)\./g)) {
    const below = parsePath(path.slice(index + 1)).join('_');
    if (fold(column.name) === fold(cleanName(`${name}_${below}`))) return path.slice(0, index);
  }
  return undefined;
}

/** The items of some rows, after JavaScript has read them. */
interface Items {
  filled: Set<Column>;
  tables: string[];
  hasOtherText: boolean;
}

/** SQL for what a row has of its item. */
interface Item {
  value(column: Column): string | undefined;
  place: string;
  isList: string;
}

/** One list of some rows. JavaScript reads the first rows, and whatever is new or unusual. SQL reads the rest. */
class Exploding {
  readonly #sql: Expressions;
  readonly #rows: Rows;
  readonly #list: List;
  readonly #explosion: Explosion;
  /** The record's columns that stay. */
  readonly #others: Column[];
  readonly #itemPath: string;
  readonly #index: Column;
  /** SQL for a row's list, and for the object in its place, as JSON. */
  readonly #array: string;
  readonly #lone: string;
  /** For each path that has had a value, whether its values are kept as text. */
  readonly #isText = new Map<string, boolean>();
  /** All that the list's items have ever had. */
  #columns: Column[];

  constructor(sql: Expressions, rows: Rows, list: List, explosion: Explosion) {
    this.#sql = sql;
    this.#rows = rows;
    this.#list = list;
    this.#explosion = explosion;
    this.#others = rows.columns.filter((column) => !list.lone.includes(column) && column.name !== OWN.overflow.name);

    const itemPath = `${list.path}[]`;
    const isItemColumn = (column: Column): boolean => {
      const path = pathOf(column) ?? '';
      return path.startsWith(itemPath) && !path.includes('[]', itemPath.length);
    };
    this.#itemPath = itemPath;
    this.#columns = sql.binding.items.get(itemPath) ?? explosion.inherited.filter(isItemColumn);
    const indexName = cleanName(`_${explosion.prefix || explosion.column}_index`);
    const names = new NameRegister(this.#others.map(({ name }) => name));
    this.#index = dataColumn(names.claim(indexName), 'long', computedPath(indexName));

    const members = list.lone.map((column) => ({
      key: (pathOf(column) as string).slice(list.path.length + 1),
      column,
    }));
    this.#array = list.text ? identifier(list.text.name) : 'NULL::VARCHAR';
    this.#lone = members.length > 0 ? `nullif(${jsonObjectOf(members, false)}, '{}')` : 'NULL';
  }

  async rows(): Promise<Rows> {
    const { session } = this.#sql;
    const { sql, columns } = this.#rows;
    const names = identifiers(columns.map(({ name }) => name));
    const numbered = (from: string): string => `SELECT ${names}, row_number() OVER () AS ${ROW} FROM (${from})`;

    // One row more shows whether there are others.
    const head = await keepRows(session, numbered(`FROM (${sql}) LIMIT ${HEAD.rows + 1}`), columns.length);
    const sizes = await this.#sizeOf(head);
    if (sizes.rows <= HEAD.rows) return this.#joined(head, await this.#load(head, head, sizes));
    const shape = new ItemShape();
    await this.#load(head, head, sizes, shape);

    const plain = plainLists(shape, this.#itemPath, this.#places());
    const isPlain = plain ? `coalesce(${plain.matches(this.#array)}, ${this.#lone} IS NULL)` : 'false';
    const isWorthIt = plain && (await this.#shareOf(head, `NOT ${isPlain}`)) < MOST_UNUSUAL;
    const unusual = isWorthIt ? await this.#shareOf(`(${sql})`, `NOT ${isPlain}`) : 1;
    if (plain && unusual === 0) {
      // Later steps must know which of the record's columns have had values.
      await firstRowsOf(this.#sql, `(${numbered(sql)})`, possibleRivals(this.#others, this.#explosion));
      return this.#unnested(`(${sql})`, plain, { filled: new Set(), tables: [], hasOtherText: false });
    }

    const parents = await keepRows(session, numbered(sql), columns.length);
    if (!plain || unusual >= MOST_UNUSUAL) return this.#joined(parents, await this.#load(parents, parents));
    const rest = await keepRows(session, `FROM ${parents} WHERE NOT ${isPlain}`, columns.length);
    const items = await this.#load(parents, rest);
    const usual = `(FROM ${parents} WHERE ${ROW} NOT IN (SELECT ${ROW} FROM ${rest}))`;
    const [first, second] = [this.#unnested(usual, plain, items, true), this.#joined(rest, items, true)];
    // In their order, since a list that is exploded next is typed by its first values.
    const order = `${ROW}, ${identifier(this.#index.name)}`;
    return { ...first, sql: `SELECT * EXCLUDE (${ROW}) FROM (${first.sql} UNION ALL ${second.sql}) ORDER BY ${order}` };
  }

  #places(): Places {
    const schema = new GrowingSchema(this.#columns);
    return {
      asText: (path) => (this.#isText.get(path) ? schema.find(path, 'string') : undefined),
      primary: (path) => (this.#isText.get(path) === false ? schema.primary(path) : undefined),
      find: (path, type) => schema.find(path, type),
    };
  }

  async #shareOf(rows: string, condition: string): Promise<number> {
    const query = `SELECT coalesce(avg((${condition})::INTEGER), 0) AS share FROM ${rows}`;
    return (await this.#sql.session.row<{ share: number }>(query)).share;
  }

  #sizeOf(parents: string): Promise<Size> {
    const bytes = `strlen(coalesce(${this.#array}, ${this.#lone})) + ${LIST_BYTES}`;
    return this.#sql.session.row(
      `SELECT count(*)::DOUBLE AS rows, coalesce(sum(${bytes}), 0)::DOUBLE AS bytes FROM ${parents}`,
    );
  }

  /** Reads the lists of `wanted`, which are some or all of `parents`, in JavaScript. */
  async #load(parents: string, wanted: string, size?: Size, shape?: ItemShape): Promise<Items> {
    const { session, binding } = this.#sql;
    const explosion = this.#explosion;
    const { prefix, rules } = explosion;
    const items: Items = { filled: new Set(), tables: [], hasOtherText: false };
    const rivals = await firstRowsOf(this.#sql, parents, possibleRivals(this.#others, explosion));

    const lists = `SELECT ${ROW}, coalesce(${this.#array}, ${this.#lone}) AS json, ${this.#array} IS NULL AS is_lone FROM ${wanted}`;
    const isOneSlab = size !== undefined && size.bytes < SLAB_BYTES;
    for (const { first, last } of isOneSlab ? [{ first: 1, last: size.rows }] : await slabsOf(session, lists)) {
      const slab = new ItemSlab(this.#itemPath, prefix, rules.allText ?? false, shape);
      const query = `SELECT ${ROW}::DOUBLE, json, is_lone FROM (${lists}) WHERE ${ROW} BETWEEN ${first} AND ${last} AND json IS NOT NULL`;
      for await (const batch of session.stream<[number, string, boolean]>(query)) {
        for (const [row, json, isLone] of batch) {
          if (isLone) slab.addLoneObject(row, json);
          else slab.addList(row, json);
        }
      }
      if (slab.isEmpty) continue;

      const { fields } = slab;
      // Of an item's field and a record's that want one name, the one that had a value first keeps it.
      const isFirst = ({ name, firstParent }: (typeof fields)[number]): boolean =>
        firstParent < (rivals.get(fold(name)) ?? Number.POSITIVE_INFINITY);
      const won = new Set(fields.filter(isFirst).map(({ name }) => fold(name)));
      const taken = fields.filter(({ name }) => !won.has(fold(name)));
      const reserved = [this.#index.name, this.#list.text?.name ?? explosion.column, ...taken.map(({ name }) => name)];
      const schema = new GrowingSchema(this.#columns, reserved);
      const stated = fields.filter(({ path, name }) => explosion.isSettled(path, name));
      const declared = new Map(stated.map(({ path, name }) => [path, { name, type: 'string', convert: asText }]));
      const columnLimit = rules.columnLimit - this.#others.filter(pathOf).length;
      const { table, filled } = await slab.load(session, schema, {
        columnLimit,
        allText: rules.allText,
        declared,
        firstValueDecides: true,
      });
      for (const { path } of fields) this.#isText.set(path, rules.allText === true || declared.has(path));
      this.#columns = schema.columns;
      items.tables.push(table);
      items.hasOtherText ||= slab.hasOtherText;
      for (const column of filled) items.filled.add(column);
    }
    binding.items.set(this.#itemPath, this.#columns);
    return items;
  }

  #joined(parents: string, items: Items, isNumbered: boolean = false): Rows {
    const none = `SELECT NULL::BIGINT AS ${PARENT}, NULL::BIGINT AS ${PLACE}, NULL::BOOLEAN AS ${IS_LIST} WHERE false`;
    const all = [none, ...items.tables.map((table) => `FROM ${table}`)].join(' UNION ALL BY NAME ');
    const item: Item = {
      value: (column) => (items.filled.has(column) ? `i.${identifier(column.name)}` : undefined),
      place: `i.${PLACE}`,
      isList: `i.${IS_LIST}`,
    };
    return this.#selected(`${parents} p LEFT JOIN (${all}) i ON p.${ROW} = i.${PARENT}`, item, items, isNumbered);
  }

  /** `others` are the items of the other rows, whose columns these must have too. */
  #unnested(parents: string, plain: PlainLists, others: Items, isNumbered: boolean = false): Rows {
    const parsed = `SELECT *, ${plain.parsed(this.#array)} AS ${PARSED} FROM ${parents}`;
    // Lists that are unnested together are padded to the longest, so the last keeps a row with no items.
    const parts = `unnest(${PARSED}) AS ${VALUE}, unnest(range(len(${PARSED}))) AS ${PLACE}, unnest([true]) AS ${IS_LIST}`;
    const values = plain.values(`p.${VALUE}`);
    const item: Item = { value: (column) => values.get(column), place: `p.${PLACE}`, isList: 'true' };
    return this.#selected(`(SELECT * EXCLUDE (${PARSED}), ${parts} FROM (${parsed})) p`, item, others, isNumbered);
  }

  /** The record's columns, from `p`, and its item's. */
  #selected(from: string, item: Item, { filled, hasOtherText }: Items, isNumbered: boolean): Rows {
    const aside = setAside(
      this.#others,
      this.#columns.map(({ name }) => name),
    );
    const columns = this.#others.flatMap((column, index): Projected[] => {
      const value = `p.${identifier(column.name)}`;
      if (column !== this.#list.text) return [{ column: aside[index] as Column, sql: value }];
      return hasOtherText ? [{ column, sql: `CASE WHEN NOT ${item.isList} THEN ${value} END` }] : [];
    });
    for (const column of this.#columns) columns.push({ column, sql: item.value(column) ?? nullColumn(column).sql });

    const overflows: string[] = [];
    if (findColumn(this.#rows.columns, OWN.overflow.name)) overflows.push(`p.${OWN.overflow.name}`);
    if (filled.has(OWN.overflow)) overflows.push(item.value(OWN.overflow) ?? '(NULL::VARCHAR)');
    if (overflows.length > 0) {
      const members = overflows.map((overflow) => `${overflow}[2:-2]`);
      columns.push({ column: OWN.overflow, sql: `'{' || nullif(concat_ws(',', ${members}), '') || '}'` });
    }
    columns.push({ column: this.#index, sql: item.place });
    const sql = `SELECT ${selectList(columns)}${isNumbered ? `, p.${ROW}` : ''} FROM ${from}`;
    return { sql, columns: columns.map(({ column }) => column) };
  }
}

function slabsOf(session: Session, lists: string): Promise<{ first: bigint; last: bigint }[]> {
  const sizes = `SELECT ${ROW}, strlen(json) + ${LIST_BYTES} AS size FROM (${lists}) WHERE json IS NOT NULL`;
  const slabs = `SELECT ${ROW}, sum(size) OVER (ORDER BY ${ROW}) // ${SLAB_BYTES} AS slab FROM (${sizes})`;
  return session.rows(`SELECT min(${ROW}) AS first, max(${ROW}) AS last FROM (${slabs}) GROUP BY slab ORDER BY slab`);
}

/** The record's columns whose names an item's field could want. */
function possibleRivals(columns: readonly Column[], { prefix }: Explosion): Column[] {
  const start = prefix && fold(cleanName(prefix));
  return columns.filter(({ name }) => fold(name).startsWith(start));
}

function filledFact(column: Column): string {
  return `filled:${pathOf(column) ?? column.name}`;
}

/** By folded name, the first of these rows in which each column has a value; 0 if an earlier step saw one. */
async function firstRowsOf(
  { session, binding }: Expressions,
  parents: string,
  columns: readonly Column[],
): Promise<Map<string, number>> {
  if (binding.isAdopting) for (const column of columns) binding.facts.add(filledFact(column));
  const unseen = columns.filter((column) => !binding.facts.has(filledFact(column)));
  const firstRows = new Map(columns.filter((column) => !unseen.includes(column)).map(({ name }) => [fold(name), 0]));
  if (unseen.length === 0) return firstRows;

  const firsts = unseen.map(({ name }) => `min(${ROW}) FILTER (${identifier(name)} IS NOT NULL)`);
  const { rows } = await session.row<{ rows: (number | null)[] }>(
    `SELECT [${firsts}]::DOUBLE[] AS rows FROM ${parents}`,
  );
  for (const [at, column] of unseen.entries()) {
    const row = rows[at] ?? undefined;
    if (row === undefined) continue;
    firstRows.set(fold(column.name), row);
    binding.facts.add(filledFact(column));
  }
  return firstRows;
}
