import { type Column, findColumn } from '../delta/columns';
import type { Rows } from '../delta/scan';
import { keepRows } from '../engine/parquet';
import type { Session } from '../engine/session';
import { fileLiteral, identifier, identifiers } from '../engine/sql';
import { Rejection } from '../errors';
import { computedPath, familyOf, nullColumn, type Projected, selectList } from '../follow/projection';
import { encodeParquet } from '../parquet/encode';
import { bindFields, namedCells } from '../schema/bind';
import { dataColumn, GrowingSchema, OWN, pathOf } from '../schema/columns';
import { cleanName, NameRegister } from '../schema/names';
import { Flattener } from '../shape/flatten';
import { type Json, parseJson, stringifyJson } from '../shape/json';
import { LIMITS } from '../shape/limits';

export interface Explosion {
  column: string;
  prefix: string;
  /** The target's columns, under the names that they had before any renaming. Items keep the types that they have there. */
  stored: readonly Column[];
  columnLimit: number;
  allText: boolean;
}

/** Arrays pass through JavaScript this many bytes at a time, so that their items are typed by the same rules as records. */
const SLAB_BYTES = 4 << 20;
const [ROW, PARENT, ITEM, IS_ARRAY] = ['_silt_row', '_silt_parent', '_silt_item', '_silt_is_array'];

/** A row for each item of an array column. A row with no items stays, once. */
export async function explode(session: Session, rows: Rows, explosion: Explosion): Promise<Rows> {
  const named = findColumn(rows.columns, explosion.column);
  const array = named && familyOf(rows, named).find(({ type }) => type === 'string');
  if (!array) return rows;
  const text = identifier(array.name);
  const itemPath = `${pathOf(array)}[]`;
  const parents = await keepRows(
    session,
    `SELECT ${identifiers(rows.columns.map(({ name }) => name))}, row_number() OVER () AS ${ROW} FROM (${rows.sql})`,
    rows.columns.length,
  );

  const names = new NameRegister(rows.columns.map(({ name }) => name));
  const isItemColumn = (column: Column): boolean =>
    pathOf(column)?.startsWith(itemPath) === true && !pathOf(column)?.includes('[]', itemPath.length);
  const earlier = explosion.stored
    .filter(isItemColumn)
    .map((column) => ({ ...column, name: names.claim(column.name) }));
  const indexName = cleanName(`_${explosion.prefix || explosion.column}_index`);
  const index = dataColumn(names.claim(indexName), 'long', computedPath(indexName));
  const schema = new GrowingSchema([...rows.columns, ...earlier], [index.name]);

  const slabs = await session.rows<{ first: bigint; last: bigint }>(
    `SELECT min(${ROW}) AS first, max(${ROW}) AS last
     FROM (SELECT ${ROW}, sum(strlen(${text}) + 50) OVER (ORDER BY ${ROW}) // ${SLAB_BYTES} AS slab
           FROM (SELECT ${ROW}, ${text} FROM ${parents} WHERE ${text} IS NOT NULL))
     GROUP BY slab ORDER BY slab`,
  );
  const items: string[] = [];
  const filled = new Set<Column>();
  let hasOtherText = false;
  for (const { first, last } of slabs) {
    const slab = new ItemSlab(itemPath, explosion);
    const sql = `SELECT ${ROW}, ${text} FROM ${parents} WHERE ${ROW} BETWEEN ${first} AND ${last} AND ${text} IS NOT NULL`;
    for await (const batch of session.stream<[bigint, string]>(sql))
      for (const [row, json] of batch) slab.add(row, json);
    items.push(`SELECT * FROM ${await slab.load(session, schema, filled)}`);
    hasOtherText ||= slab.hasOtherText;
  }

  const none = `SELECT NULL::BIGINT AS ${PARENT}, NULL::BIGINT AS ${ITEM}, NULL::BOOLEAN AS ${IS_ARRAY} WHERE false`;
  const joined = `${parents} p LEFT JOIN (${[none, ...items].join(' UNION ALL BY NAME ')}) i ON p.${ROW} = i.${PARENT}`;
  const columns: Projected[] = schema.columns.flatMap((column) => {
    if (column === array)
      return hasOtherText ? [{ column, sql: `CASE WHEN NOT i.${IS_ARRAY} THEN p.${text} END` }] : [];
    if (column.name === OWN.overflow.name) return [];
    if (rows.columns.includes(column)) return [{ column, sql: `p.${identifier(column.name)}` }];
    return [filled.has(column) ? { column, sql: `i.${identifier(column.name)}` } : nullColumn(column)];
  });
  const overflows = [findColumn(rows.columns, OWN.overflow.name) && 'p', filled.has(OWN.overflow) && 'i'].filter(
    Boolean,
  );
  if (overflows.length > 0) {
    const members = overflows.map((side) => `${side}.${OWN.overflow.name}[2:-2]`);
    columns.push({ column: OWN.overflow, sql: `'{' || nullif(concat_ws(',', ${members}), '') || '}'` });
  }
  columns.push({ column: index, sql: `i.${ITEM}` });
  return { sql: `SELECT ${selectList(columns)} FROM ${joined}`, columns: columns.map(({ column }) => column) };
}

class ItemSlab {
  hasOtherText = false;
  readonly #explosion: Explosion;
  readonly #flattener: Flattener;
  readonly #parents: bigint[] = [];
  readonly #isArray: boolean[] = [];
  readonly #places = { rows: [] as number[], values: [] as number[] };

  constructor(path: string, explosion: Explosion) {
    this.#explosion = explosion;
    this.#flattener = new Flattener(undefined, { path, name: explosion.prefix });
  }

  add(parent: bigint, text: string): void {
    const items = parseArray(text, this.#explosion.allText);
    this.hasOtherText ||= !items;
    if (!items) this.#addRow(parent, null, false);
    items?.forEach((item, place) => {
      this.#places.rows.push(this.#flattener.count);
      this.#places.values.push(place);
      this.#addRow(parent, item, true);
    });
  }

  /** Gives the items as a table in SQL. */
  async load(session: Session, schema: GrowingSchema, filled: Set<Column>): Promise<string> {
    const { fields, count } = this.#flattener;
    const bound = bindFields(fields, count, schema, this.#explosion);
    for (const { column } of bound) filled.add(column);
    const links = [
      { name: PARENT, type: 'long', values: this.#parents },
      { name: ITEM, type: 'long', ...this.#places },
      { name: IS_ARRAY, type: 'boolean', values: this.#isArray },
    ];
    const file = await session.save(encodeParquet([...links, ...bound.map(namedCells)], count).content);
    return `read_parquet(${fileLiteral(file)}, hive_partitioning = false)`;
  }

  #addRow(parent: bigint, item: Json, isArray: boolean): void {
    try {
      this.#flattener.add(item);
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      // What no column can hold stays as JSON text, as it was in the array.
      this.#flattener.add(stringifyJson(item, -1));
    }
    this.#parents.push(parent);
    this.#isArray.push(isArray);
  }
}

function parseArray(text: string, keepSpelling: boolean): Json[] | undefined {
  try {
    const items = text.startsWith('[') ? (parseJson(text, keepSpelling) as Json[]) : undefined;
    // Text that only looks like an array can be nested deeper than any record.
    if (items && text.length > LIMITS.nesting) stringifyJson(items);
    return items;
  } catch {
    return undefined;
  }
}
