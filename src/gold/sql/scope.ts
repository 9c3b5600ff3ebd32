import type { Column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { type Field, findField } from '../../follow/fields/field';
import type { TableReference } from '../../lake/find-table';
import { nodesOf, referenceOf, type SqlNode } from '../../query/references';
import { namesOf } from '../../query/syntax';
import { foldCase } from '../../schema/names';

/** Finds which field of the lake a name in a query stands for, through its subqueries and common table expressions. */

/** A lake table as a query sees it, with each field in one column. */
export interface View extends TableReference {
  rows: Rows;
  /** By the lower-case name of the view's column. `members` is the source's own columns. */
  fields: ReadonlyMap<string, Viewed>;
}

export interface Viewed {
  field: Field;
  /** The view's column. */
  column: Column;
  view: View;
}

/** What a query's parts can see. */
export interface Scope {
  views: readonly View[];
  /** The entries of every WITH around it, outermost first. */
  ctes: readonly SqlNode[];
  /** The FROM of each SELECT around it, innermost first. */
  froms: readonly SqlNode[];
}

export function ctesOf(query: SqlNode): SqlNode[] {
  return ((query.cte_map as SqlNode | undefined)?.map ?? []) as SqlNode[];
}

export function queryOfCte(cte: SqlNode): SqlNode {
  return ((cte.value as SqlNode).query as SqlNode).node as SqlNode;
}

/** The tables and subqueries of a FROM. */
export function tablesOf(from: SqlNode): SqlNode[] {
  return from.type === 'JOIN' ? [...tablesOf(from.left as SqlNode), ...tablesOf(from.right as SqlNode)] : [from];
}

export function aliasOf(table: SqlNode): string {
  return String(table.alias || table.table_name || '');
}

export function viewOf(table: SqlNode, views: readonly View[]): View | undefined {
  const reference = referenceOf(table);
  return views.find(({ layer, name }) => layer === reference?.layer && foldCase(name) === foldCase(reference.name));
}

/** A column that a subquery calculates. */
export interface Computed {
  item: SqlNode;
  scope: Scope;
}

/** `table` is the part of a FROM that gives it. */
export function resolve(names: readonly string[], scope: Scope): (Viewed & { table: SqlNode }) | undefined {
  const found = lookUp(names, scope);
  return found && 'field' in found ? found : undefined;
}

/** The expression that a scalar subquery, or a name that is no field, stands for. */
export function computedBy(node: SqlNode, scope: Scope): Computed | undefined {
  if (node.class === 'COLUMN_REF') {
    const found = lookUp(namesOf(node), scope);
    return found && 'item' in found ? found : undefined;
  }
  const query = (node.subquery as SqlNode).node as SqlNode;
  if (query.type !== 'SELECT_NODE' || node.subquery_type === 'EXISTS') return undefined;
  const inner = {
    ...scope,
    ctes: [...scope.ctes, ...ctesOf(query)],
    froms: [query.from_table as SqlNode, ...scope.froms],
  };
  return { item: (query.select_list as SqlNode[])[0] as SqlNode, scope: inner };
}

function lookUp(names: readonly string[], scope: Scope): ((Viewed | Computed) & { table: SqlNode }) | undefined {
  const [name = '', qualifier] = names.toReversed();
  for (const table of scope.froms.flatMap(tablesOf)) {
    if (qualifier !== undefined && foldCase(aliasOf(table)) !== foldCase(qualifier)) continue;
    const found = inTable(table, name, scope);
    if (found) return { ...found, table };
  }
  return undefined;
}

function inTable(table: SqlNode, name: string, scope: Scope): Viewed | Computed | undefined {
  if ((table.column_name_alias as unknown[] | undefined)?.length) return undefined;
  if (table.type === 'SUBQUERY') return inResult((table.subquery as SqlNode).node as SqlNode, name, scope);
  const view = viewOf(table, scope.views);
  if (view) {
    const named = findField(view.rows.columns, name);
    return named && view.fields.get(foldCase(named.name));
  }
  const at = scope.ctes.findLastIndex(({ key }) => foldCase(String(key)) === foldCase(String(table.table_name)));
  const cte = scope.ctes[at];
  if (!cte || ((cte.value as SqlNode).aliases as unknown[]).length > 0) return undefined;
  return inResult(queryOfCte(cte), name, { ...scope, ctes: scope.ctes.slice(0, at) });
}

/** Only a column that a query passes on as it is stays a field. */
function inResult(query: SqlNode, name: string, outer: Scope): Viewed | Computed | undefined {
  const ctes = [...outer.ctes, ...ctesOf(query)];
  if (query.type === 'SET_OPERATION_NODE') {
    // A union has the widest type of its sides.
    const sides = [query.left, query.right].map((side) => inResult(side as SqlNode, name, { ...outer, ctes }));
    const ofType = (type: string): Viewed | Computed | undefined =>
      sides.find((side) => side && 'field' in side && side.column.type === type);
    return ofType('string') ?? ofType('double') ?? sides[0];
  }
  if (query.type !== 'SELECT_NODE') return undefined;
  const scope = { ...outer, ctes, froms: [query.from_table as SqlNode] };
  const items = query.select_list as SqlNode[];
  const item = items.find(
    (candidate) => foldCase(String(candidate.alias || namesOf(candidate).at(-1) || '')) === foldCase(name),
  );
  if (item) return namesOf(item).length > 0 ? lookUp(namesOf(item), scope) : { item, scope };
  const star = items.find((candidate) => candidate.class === 'STAR' && !replaces(candidate, name));
  return star && lookUp(star.relation_name ? [String(star.relation_name), name] : [name], scope);
}

export function replaces(star: SqlNode, name: string): boolean {
  return (star.replace_list as { key: string }[]).some(({ key }) => foldCase(key) === foldCase(name));
}

/** False only if no table in reach has such a column. Those of functions, and those that are named by place, are not known. */
export function mayHave(name: string, scope: Scope): boolean {
  const parts = [...nodesOf([scope.froms, scope.ctes])];
  const namesByPlace = (node: SqlNode): boolean =>
    ((node.column_name_alias ?? node.aliases ?? []) as unknown[]).length > 0;
  const isOpaque = parts.some(
    (node) => /^(TABLE_FUNCTION|PIVOT|RECURSIVE_CTE_NODE)$/.test(String(node.type)) || namesByPlace(node),
  );
  return isOpaque || lookUp([name], scope) !== undefined;
}
