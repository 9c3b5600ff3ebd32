import { type Column, findColumn } from '../delta/columns';
import type { Rows } from '../delta/scan';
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
import { parsePath } from '../shape/paths';
import { IS_LIST, ItemSlab, PARENT, PLACE } from './item-slab';
import { jsonObjectOf } from './json-text';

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
const ROW = '_silt_row';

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
  const { session } = sql;
  const list = findList(sql, rows, explosion.column);
  if (!list) {
    sql.findOrRemark(rows, { part: 'explode' }, explosion.column);
    for (const column of possibleRivals(rows.columns, explosion)) sql.binding.facts.add(filledFact(column));
    return rows;
  }
  if (list.lone.length > 0) sql.binding.suspect(`objects in the place of "${explosion.column}"`);
  const names = identifiers(rows.columns.map(({ name }) => name));
  const parents = await keepRows(
    session,
    `SELECT ${names}, row_number() OVER () AS ${ROW} FROM (${rows.sql})`,
    rows.columns.length,
  );
  const others = rows.columns.filter((column) => !list.lone.includes(column) && column.name !== OWN.overflow.name);
  const items = await loadItems(sql, parents, others, list, explosion);

  const aside = setAside(
    others,
    items.columns.map(({ name }) => name),
  );
  const columns = others.flatMap((column, index): Projected[] => {
    const value = `p.${identifier(column.name)}`;
    if (column !== list.text) return [{ column: aside[index] as Column, sql: value }];
    return items.hasOtherText ? [{ column, sql: `CASE WHEN NOT i.${IS_LIST} THEN ${value} END` }] : [];
  });
  for (const column of items.columns) {
    columns.push(items.filled.has(column) ? { column, sql: `i.${identifier(column.name)}` } : nullColumn(column));
  }
  const overflows = [findColumn(rows.columns, OWN.overflow.name) && 'p', items.filled.has(OWN.overflow) && 'i'].filter(
    Boolean,
  );
  if (overflows.length > 0) {
    const members = overflows.map((side) => `${side}.${OWN.overflow.name}[2:-2]`);
    columns.push({ column: OWN.overflow, sql: `'{' || nullif(concat_ws(',', ${members}), '') || '}'` });
  }
  columns.push({ column: items.index, sql: `i.${PLACE}` });

  const none = `SELECT NULL::BIGINT AS ${PARENT}, NULL::BIGINT AS ${PLACE}, NULL::BOOLEAN AS ${IS_LIST} WHERE false`;
  const all = [none, ...items.tables.map((table) => `FROM ${table}`)].join(' UNION ALL BY NAME ');
  const joined = `${parents} p LEFT JOIN (${all}) i ON p.${ROW} = i.${PARENT}`;
  return { sql: `SELECT ${selectList(columns)} FROM ${joined}`, columns: columns.map(({ column }) => column) };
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

interface Items {
  /** All that the list's items have ever had. */
  columns: Column[];
  filled: Set<Column>;
  index: Column;
  tables: string[];
  hasOtherText: boolean;
}

async function loadItems(
  sql: Expressions,
  parents: string,
  others: readonly Column[],
  list: List,
  explosion: Explosion,
): Promise<Items> {
  const { session, binding } = sql;
  const { prefix, rules, inherited } = explosion;
  const itemPath = `${list.path}[]`;
  const isItemColumn = (column: Column): boolean => {
    const path = pathOf(column) ?? '';
    return path.startsWith(itemPath) && !path.includes('[]', itemPath.length);
  };
  const indexName = cleanName(`_${prefix || explosion.column}_index`);
  const index = dataColumn(
    new NameRegister(others.map(({ name }) => name)).claim(indexName),
    'long',
    computedPath(indexName),
  );
  const columns = binding.items.get(itemPath) ?? inherited.filter(isItemColumn);
  const items: Items = { columns, filled: new Set(), index, tables: [], hasOtherText: false };
  const rivals = await firstRowsOf(sql, parents, possibleRivals(others, explosion));

  const array = list.text ? identifier(list.text.name) : 'NULL::VARCHAR';
  const members = list.lone.map((column) => ({ key: (pathOf(column) as string).slice(list.path.length + 1), column }));
  const lone = members.length > 0 ? `nullif(${jsonObjectOf(members, false)}, '{}')` : 'NULL';
  const lists = `SELECT ${ROW}, coalesce(${array}, ${lone}) AS json, ${array} IS NULL AS is_lone FROM ${parents}`;
  for (const { first, last } of await slabsOf(session, lists)) {
    const slab = new ItemSlab(itemPath, prefix, rules.allText ?? false);
    const query = `SELECT ${ROW}::DOUBLE, json, is_lone FROM (${lists}) WHERE ${ROW} BETWEEN ${first} AND ${last} AND json IS NOT NULL`;
    for await (const batch of session.stream<[number, string, boolean]>(query)) {
      for (const [row, json, isLone] of batch) {
        if (isLone) slab.addLoneObject(row, json);
        else slab.addList(row, json);
      }
    }

    const { fields } = slab;
    // Of an item's field and a record's that want one name, the one that had a value first keeps it.
    const taken = fields.filter(
      ({ name, firstParent }) => (rivals.get(fold(name)) ?? Number.POSITIVE_INFINITY) <= firstParent,
    );
    const reserved = [index.name, list.text?.name ?? explosion.column, ...taken.map(({ name }) => name)];
    const schema = new GrowingSchema(items.columns, reserved);
    const stated = fields.filter(({ path, name }) => explosion.isSettled(path, name));
    const declared = new Map(stated.map(({ path, name }) => [path, { name, type: 'string', convert: asText }]));
    const columnLimit = rules.columnLimit - others.filter(pathOf).length;
    const { table, filled } = await slab.load(session, schema, {
      columnLimit,
      allText: rules.allText,
      declared,
      firstValueDecides: true,
    });
    items.columns = schema.columns;
    items.tables.push(table);
    items.hasOtherText ||= slab.hasOtherText;
    for (const column of filled) items.filled.add(column);
  }
  binding.items.set(itemPath, items.columns);
  return items;
}

function slabsOf(session: Session, lists: string): Promise<{ first: bigint; last: bigint }[]> {
  const sizes = `SELECT ${ROW}, strlen(json) + 50 AS size FROM (${lists}) WHERE json IS NOT NULL`;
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
