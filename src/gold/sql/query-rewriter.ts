import { functionNamed } from '../../engine/functions';
import { identifier } from '../../engine/sql';
import type { Field } from '../../follow/fields/field';
import type { Finding, Place } from '../../follow/sql/place';
import { merged } from '../../follow/sql/results';
import { Rewriter } from '../../follow/sql/rewrite';
import type { FieldAt } from '../../follow/sql/uses';
import { type Node, nodesOf } from '../../query/references';
import { calledBy, changed, constantOf, type Fragments, namesOf, sameIfEqual } from '../../query/syntax';
import { fold } from '../../schema/names';
import { aliasOf, ctesOf, queryOfCte, resolve, type Scope, tablesOf, type View, type Viewed, viewOf } from './scope';

/** A way in which a query can lose a value. */
export interface QueryFinding extends Finding {
  /** A query for the rows that the expression sees, with some SQL as its list and its condition. */
  over(list: string, condition: string): string;
  /** The name under which those rows have their source's position, if they do. */
  positioned?: { alias: string; view: View };
}

/** Makes each name in a whole query read its field as its use needs. */
export class QueryRewriter {
  readonly findings: QueryFinding[] = [];
  /** What each field in a finding stands for. */
  readonly origins = new Map<Field, Viewed>();
  readonly #rewriter = new Rewriter();
  readonly #read: Place['read'];
  readonly #catches: boolean;
  readonly #names: ReadonlyMap<Node, string>;

  /** With `catches`, a calculation that fails gives null. `names` has those of the selected expressions that have none. */
  constructor(read: Place['read'], catches: boolean, names: ReadonlyMap<Node, string>) {
    this.#read = read;
    this.#catches = catches;
    this.#names = names;
  }

  get fragments(): Fragments {
    return this.#rewriter.fragments;
  }

  query(query: Node, outer: Scope): Node {
    let scope = outer;
    const written = [...(this.#written.get(outer.ctes.at(-1)) ?? [])];
    const ctes = ctesOf(query).map((cte) => {
      const value = cte.value as Node;
      const inner = changed(value.query as Node, { node: this.query(queryOfCte(cte), scope) });
      const result = changed(cte, { value: changed(value, { query: inner }) });
      scope = { ...scope, ctes: [...scope.ctes, cte] };
      written.push(result);
      this.#written.set(cte, [...written]);
      return result;
    });
    const node = changed(query, { cte_map: changed(query.cte_map as Node, { map: sameIfEqual(ctesOf(query), ctes) }) });
    if (node.type === 'SELECT_NODE') return this.#select(node, scope, written);
    if (!node.left) return node;
    return changed(node, { left: this.query(node.left as Node, scope), right: this.query(node.right as Node, scope) });
  }

  /** By an entry of a WITH: that entry and all before it, as they are to run. */
  readonly #written = new Map<Node | undefined, Node[]>();

  #select(node: Node, outer: Scope, ctes: readonly Node[]): Node {
    const rewriter = this.#rewriter;
    const scope = { ...outer, froms: [node.from_table as Node, ...outer.froms] };
    const place = this.#place(scope);
    const inJoins = { ...place, findings: [], catches: false };
    const from = this.#from(node.from_table as Node, outer, inJoins);
    const inWhere = { ...place, findings: [] };
    const where = node.where_clause ? rewriter.guarded(node.where_clause as Node, 'boolean', inWhere) : null;

    const isGrouped = (node.group_expressions as Node[]).length > 0;
    const items = (node.select_list as Node[]).map((item) => {
      // Under TRY, an expression is no longer the one that GROUP BY names.
      const result =
        isGrouped && !this.#isGroup(node, item)
          ? rewriter.rewrite(item, 'value', { ...place, catches: false })
          : rewriter.guarded(item, 'value', place);
      return result === item || item.alias ? result : { ...result, alias: this.#names.get(item) ?? '' };
    });
    const groups = (node.group_expressions as Node[]).map((group) =>
      rewriter.guarded(group, 'value', { ...place, findings: this.#isSelected(node, group) ? [] : place.findings }),
    );

    // Past the select list, a name may be one that it has given.
    const given = (node.select_list as Node[])
      .filter((item) => item.alias && namesOf(item).length === 0)
      .map((item) => fold(String(item.alias)));
    const isGiven = (reference: Node): boolean =>
      namesOf(reference).length === 1 && given.includes(fold(namesOf(reference)[0] as string));
    const after = { ...place, catches: false };
    const outside = (part: unknown): Place => {
      const inAggregates = new Set(
        [...nodesOf(part)]
          .filter((call) => functionNamed(calledBy(call))?.isAggregate)
          .flatMap((call) => [...nodesOf(call)]),
      );
      return {
        ...after,
        fieldAt: (reference) =>
          isGiven(reference) && !inAggregates.has(reference) ? undefined : place.fieldAt(reference),
      };
    };
    const modifiers = (node.modifiers as Node[]).map((modifier) =>
      rewriter.within(modifier, modifier.type === 'ORDER_MODIFIER' ? 'order' : 'value', outside(modifier)),
    );
    const result = changed(node, {
      from_table: from,
      where_clause: where,
      select_list: sameIfEqual(node.select_list as Node[], items),
      group_expressions: sameIfEqual(node.group_expressions as Node[], groups),
      having: rewriter.within(node.having, 'boolean', outside(node.having)),
      qualify: rewriter.within(node.qualify, 'boolean', outside(node.qualify)),
      modifiers: sameIfEqual(node.modifiers as Node[], modifiers),
    });

    const rows = {
      ...result,
      cte_map: { map: ctes },
      modifiers: [],
      group_expressions: [],
      group_sets: [],
      aggregate_handling: 'STANDARD_HANDLING',
      having: null,
      qualify: null,
    };
    // A row whose join cannot be decided is not among the joined ones, so it is looked for in its own table.
    for (const finding of inJoins.findings as Finding[]) this.findings.push({ ...finding, over: () => '' });
    this.#note(inWhere.findings, { ...rows, where_clause: null }, scope);
    this.#note(place.findings, rows, scope);
    return result;
  }

  #isGroup(select: Node, item: Node): boolean {
    const place = (select.select_list as Node[]).indexOf(item) + 1;
    return (select.group_expressions as Node[]).some(
      (group) =>
        constantOf(group)?.text === String(place) ||
        (item.alias && namesOf(group).join() === item.alias) ||
        isSameExpression(group, item),
    );
  }

  #isSelected(select: Node, group: Node): boolean {
    return (select.select_list as Node[]).some((item) => isSameExpression(group, item));
  }

  #from(from: Node, outer: Scope, place: Place): Node {
    if (from.type === 'SUBQUERY') {
      const subquery = from.subquery as Node;
      return changed(from, { subquery: changed(subquery, { node: this.query(subquery.node as Node, outer) }) });
    }
    if (from.type === 'TABLE_FUNCTION')
      return changed(from, { function: this.#rewriter.within(from.function, 'value', place) });
    if (from.type !== 'JOIN') return from;
    return changed(from, {
      left: this.#from(from.left as Node, outer, place),
      right: this.#from(from.right as Node, outer, place),
      condition: this.#rewriter.within(from.condition, 'boolean', place),
    });
  }

  #place(scope: Scope): Place {
    const fields = new Map<string, Field | undefined>();
    const fieldAt: FieldAt = (node) => {
      const names = namesOf(node);
      if (names.length === 0) return undefined;
      const key = JSON.stringify(names);
      if (!fields.has(key)) fields.set(key, this.#fieldOf(names, scope));
      return fields.get(key);
    };
    const subquery = (query: Node): Node => this.query(query, scope);
    return {
      fieldAt,
      read: this.#read,
      findings: [],
      guards: [],
      catches: this.#catches,
      catchesInAggregates: this.#catches,
      subquery,
    };
  }

  /** Its one member is the view's column, under the name that the query has for it. */
  #fieldOf(names: readonly string[], scope: Scope): Field | undefined {
    const found = resolve(names, scope);
    if (!found) return undefined;
    const isDirect = viewOf(found.table, scope.views) !== undefined;
    const spelt = isDirect ? [...names.slice(0, -1), found.column.name] : names;
    const field = {
      ...found.field,
      members: [{ sql: spelt.map(identifier).join('.'), type: String(found.column.type) }],
    };
    this.origins.set(field, found);
    return field;
  }

  #note(findings: readonly Finding[], rows: Node, scope: Scope): void {
    const { fragments } = this.#rewriter;
    const tables = tablesOf(scope.froms[0] as Node);
    for (const finding of merged(findings)) {
      const own = finding.field && this.origins.get(finding.field)?.view;
      const table = tables.find((candidate) => (own ? viewOf(candidate, scope.views) === own : tables.length === 1));
      const view = table && viewOf(table, scope.views);
      const over = (list: string, condition: string): string => {
        const where = rows.where_clause ? `${fragments.text(rows.where_clause as Node)} AND (${condition})` : condition;
        const select = {
          ...rows,
          select_list: [{ ...fragments.node(list), alias: '_silt_found' }],
          where_clause: fragments.node(where),
        };
        return fragments.text(select);
      };
      this.findings.push({ ...finding, over, positioned: table && view && { alias: aliasOf(table), view } });
    }
  }
}

function isSameExpression(a: Node, b: Node): boolean {
  const plain = (node: Node): string =>
    JSON.stringify(node, (key, value) => (key === 'alias' || key === 'query_location' ? undefined : value));
  return plain(a) === plain(b);
}
