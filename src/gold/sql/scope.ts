import type { Column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { type Field, findField } from '../../follow/fields/field';
import type { TableReference } from '../../lake/find-table';
import { type Node, nodesOf, referenceOf } from '../../query/references';
import { namesOf } from '../../query/syntax';
import { fold } from '../../schema/names';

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
  ctes: readonly Node[];
  /** The FROM of each SELECT around it, innermost first. */
  froms: readonly Node[];
}

export function ctesOf(query: Node): Node[] {
  return ((query.cte_map as Node | undefined)?.map ?? []) as Node[];
}

export function queryOfCte(cte: Node): Node {
  return ((cte.value as Node).query as Node).node as Node;
}

/** The tables and subqueries of a FROM. */
export function tablesOf(from: Node): Node[] {
  return from.type === 'JOIN' ? [...tablesOf(from.left as Node), ...tablesOf(from.right as Node)] : [from];
}

export function aliasOf(table: Node): string {
  return String(table.alias || table.table_name || '');
}

export function viewOf(table: Node, views: readonly View[]): View | undefined {
  const reference = referenceOf(table);
  return views.find(({ layer, name }) => layer === reference?.layer && fold(name) === fold(reference.name));
}

/** A column that a subquery calculates. */
export interface Computed {
  item: Node;
  scope: Scope;
}

/** `table` is the part of a FROM that gives it. */
export function resolve(names: readonly string[], scope: Scope): (Viewed & { table: Node }) | undefined {
  const found = lookUp(names, scope);
  return found && 'field' in found ? found : undefined;
}

/** The expression that a scalar subquery, or a name that is no field, stands for. */
export function computedBy(node: Node, scope: Scope): Computed | undefined {
  if (node.class === 'COLUMN_REF') {
    const found = lookUp(namesOf(node), scope);
    return found && 'item' in found ? found : undefined;
  }
  const query = (node.subquery as Node).node as Node;
  if (query.type !== 'SELECT_NODE' || node.subquery_type === 'EXISTS') return undefined;
  const inner = {
    ...scope,
    ctes: [...scope.ctes, ...ctesOf(query)],
    froms: [query.from_table as Node, ...scope.froms],
  };
  return { item: (query.select_list as Node[])[0] as Node, scope: inner };
}

function lookUp(names: readonly string[], scope: Scope): ((Viewed | Computed) & { table: Node }) | undefined {
  const [name = '', qualifier] = names.toReversed();
  for (const table of scope.froms.flatMap(tablesOf)) {
    if (qualifier !== undefined && fold(aliasOf(table)) !== fold(qualifier)) continue;
    const found = inTable(table, name, scope);
    if (found) return { ...found, table };
  }
  return undefined;
}

function inTable(table: Node, name: string, scope: Scope): Viewed | Computed | undefined {
  if ((table.column_name_alias as unknown[] | undefined)?.length) return undefined;
  if (table.type === 'SUBQUERY') return inResult((table.subquery as Node).node as Node, name, scope);
  const view = viewOf(table, scope.views);
  if (view) {
    const named = findField(view.rows.columns, name);
    return named && view.fields.get(fold(named.name));
  }
  const at = scope.ctes.findLastIndex(({ key }) => fold(String(key)) === fold(String(table.table_name)));
  const cte = scope.ctes[at];
  if (!cte || ((cte.value as Node).aliases as unknown[]).length > 0) return undefined;
  return inResult(queryOfCte(cte), name, { ...scope, ctes: scope.ctes.slice(0, at) });
}

/** Only a column that a query passes on as it is stays a field. */
function inResult(query: Node, name: string, outer: Scope): Viewed | Computed | undefined {
  const ctes = [...outer.ctes, ...ctesOf(query)];
  if (query.type === 'SET_OPERATION_NODE') {
    // A union has the widest type of its sides.
    const sides = [query.left, query.right].map((side) => inResult(side as Node, name, { ...outer, ctes }));
    const ofType = (type: string): Viewed | Computed | undefined =>
      sides.find((side) => side && 'field' in side && side.column.type === type);
    return ofType('string') ?? ofType('double') ?? sides[0];
  }
  if (query.type !== 'SELECT_NODE') return undefined;
  const scope = { ...outer, ctes, froms: [query.from_table as Node] };
  const items = query.select_list as Node[];
  const item = items.find(
    (candidate) => fold(String(candidate.alias || namesOf(candidate).at(-1) || '')) === fold(name),
  );
  if (item) return namesOf(item).length > 0 ? lookUp(namesOf(item), scope) : { item, scope };
  const star = items.find((candidate) => candidate.class === 'STAR' && !replaces(candidate, name));
  return star && lookUp(star.relation_name ? [String(star.relation_name), name] : [name], scope);
}

export function replaces(star: Node, name: string): boolean {
  return (star.replace_list as { key: string }[]).some(({ key }) => fold(key) === fold(name));
}

/** False only if no table in reach has such a column. Those of functions, and those that are named by place, are not known. */
export function mayHave(name: string, scope: Scope): boolean {
  const parts = [...nodesOf([scope.froms, scope.ctes])];
  const namesByPlace = (node: Node): boolean =>
    ((node.column_name_alias ?? node.aliases ?? []) as unknown[]).length > 0;
  const isOpaque = parts.some(
    (node) => /^(TABLE_FUNCTION|PIVOT|RECURSIVE_CTE_NODE)$/.test(String(node.type)) || namesByPlace(node),
  );
  return isOpaque || lookUp([name], scope) !== undefined;
}
