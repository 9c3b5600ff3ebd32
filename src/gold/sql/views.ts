import { type Column, sqlType } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { identifier } from '../../engine/sql';
import { type Field, fieldOf, memberOf } from '../../follow/fields/field';
import { type ProjectedColumn, project, unchanged } from '../../follow/projection';
import type { Expressions } from '../../follow/sql/expressions';
import type { TableReference } from '../../lake/find-table';
import { nodesOf, type SqlNode } from '../../query/references';
import { columnNode, namesOf, type SqlFragments, sameIfEqual, withNodeMembers } from '../../query/syntax';
import { siblingName } from '../../schema/columns';
import { foldCase } from '../../schema/names';
import { aliasOf, ctesOf, replaces, resolve, tablesOf, type View, type Viewed, viewOf } from './scope';

/** A table's rows with each field in one column, of a type that holds all its values. Its siblings stay beside it. */
export async function viewOfRows(sql: Expressions, reference: TableReference, rows: Rows): Promise<View> {
  const fields = new Map<string, Viewed>();
  const columns = new Map(rows.columns.map((column) => [column, unchanged(column)]));
  const view: View = { ...reference, rows, fields };
  for (const column of rows.columns.filter(({ type }) => typeof type === 'string')) {
    // Facts are about one table's field.
    const own = fieldOf(rows.columns, column);
    const field = { ...own, id: `${reference.layer}.${reference.name}:${own.id}` };
    if (field.members.length > 1) {
      const { sql: value, type } = await sql.read(rows, { part: 'sql' }, field, 'value');
      columns.set(column, { column: { ...column, type }, sql: value });
    }
    fields.set(foldCase(column.name), { field, column: (columns.get(column) as ProjectedColumn).column, view });
  }
  view.rows = project(rows.sql, [...columns.values()]);
  return view;
}

/** A field as its view has it. */
export function inView({ field, column }: Viewed): Field {
  return { ...field, members: [memberOf(column)] };
}

/**
 * The outermost SELECT with each field that it only passes on in that field's own columns again, siblings and all.
 * `original` is the query before it was rewritten.
 */
export function withSiblings(
  query: SqlNode,
  original: SqlNode,
  views: readonly View[],
  fragments: SqlFragments,
): SqlNode {
  if (!passesRowsOn(original)) return query;
  const from = original.from_table as SqlNode;
  const scope = { views, ctes: ctesOf(original), froms: [from] };
  const items = (query.select_list as SqlNode[]).flatMap((item, index) => {
    const before = (original.select_list as SqlNode[])[index] as SqlNode;
    if (before.class === 'STAR') return starWithSiblings(item, tablesOf(from), views, fragments);
    const found = namesOf(before).length > 0 ? resolve(namesOf(before), scope) : undefined;
    if (!found || !viewOf(found.table, views) || found.field.columns.length < 2) return item;
    const name = String(before.alias || found.column.name);
    const siblings = found.field.columns.slice(1).map((column) => ({
      ...columnNode(aliasOf(found.table), column.name),
      alias: siblingName(name, String(column.type)),
    }));
    return [{ ...fragments.node(firstColumnOf(found, aliasOf(found.table))), alias: name }, ...siblings];
  });
  return withNodeMembers(query, { select_list: sameIfEqual(query.select_list as SqlNode[], items) });
}

/** Not if it groups them or takes distinct ones, or refers to its columns by their place. */
function passesRowsOn(query: SqlNode): boolean {
  if (query.type !== 'SELECT_NODE' || query.aggregate_handling !== 'STANDARD_HANDLING') return false;
  const modifiers = query.modifiers as SqlNode[];
  const orders = modifiers
    .flatMap((modifier) => (modifier.orders ?? []) as SqlNode[])
    .map((order) => order.expression as SqlNode);
  const isByPlace = orders.some((order) => order.class === 'CONSTANT' || order.class === 'STAR');
  const joinsByName = [...nodesOf(query.from_table)].some(
    (join) =>
      (join.using_columns as unknown[] | undefined)?.length && join.join_type !== 'INNER' && join.join_type !== 'LEFT',
  );
  const isDistinct = modifiers.some(({ type }) => type === 'DISTINCT_MODIFIER');
  return (query.group_expressions as SqlNode[]).length === 0 && !isDistinct && !isByPlace && !joinsByName;
}

function starWithSiblings(
  star: SqlNode,
  tables: readonly SqlNode[],
  views: readonly View[],
  fragments: SqlFragments,
): SqlNode {
  const chosen = tables.filter(
    (table) => !star.relation_name || foldCase(aliasOf(table)) === foldCase(String(star.relation_name)),
  );
  const [table, ...others] = chosen;
  const view = table && others.length === 0 && !star.columns ? viewOf(table, views) : undefined;
  const isAltered = ['exclude_list', 'qualified_exclude_list', 'rename_list'].some(
    (key) => (star[key] as unknown[]).length > 0,
  );
  const split = [...(view?.fields.values() ?? [])].filter(
    ({ field }) => field.columns.length > 1 && !replaces(star, field.name),
  );
  if (!table || isAltered || split.length === 0) return star;
  const added = split.map((viewed) => ({
    key: viewed.column.name,
    value: fragments.node(firstColumnOf(viewed, aliasOf(table))),
  }));
  return { ...star, replace_list: [...(star.replace_list as unknown[]), ...added] };
}

function firstColumnOf({ field, column }: Viewed, alias: string): string {
  const [first, ...siblings] = field.columns as [Column, ...Column[]];
  const qualified = ({ name }: Column): string => `${identifier(alias)}.${identifier(name)}`;
  const isOwn = siblings.map((sibling) => `${qualified(sibling)} IS NULL`).join(' AND ');
  return `CASE WHEN ${isOwn} THEN ${qualified(column)}::${sqlType(first.type)} END`;
}
