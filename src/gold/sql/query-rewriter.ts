import { functionNamed } from '../../engine/functions';
import { SqlError } from '../../engine/session';
import { identifier } from '../../engine/sql';
import type { Field } from '../../follow/fields/field';
import { familyOfType } from '../../follow/fields/field';
import type { Use } from '../../follow/fields/reading';
import type { PossibleProblem, RewriteContext } from '../../follow/sql/place';
import { merged } from '../../follow/sql/results';
import { Rewriter } from '../../follow/sql/rewrite';
import type { FieldAt } from '../../follow/sql/uses';
import { kindOf } from '../../follow/sql/uses';
import { nodesOf, type SqlNode } from '../../query/references';
import {
  calledFunctionName,
  constantOf,
  namesOf,
  type SqlFragments,
  sameIfEqual,
  withNodeMembers,
} from '../../query/syntax';
import { foldCase } from '../../schema/names';
import { suggestion } from '../../text';
import {
  aliasOf,
  computedBy,
  ctesOf,
  mayHave,
  queryOfCte,
  resolve,
  type Scope,
  tablesOf,
  type View,
  type Viewed,
  viewOf,
} from './scope';

/** A way in which a query can lose a value. */
export interface QueryFinding extends PossibleProblem {
  /** A query for the rows that the expression sees, with some SQL as its list and its condition. */
  over(list: string, condition: string): string;
  /** The name under which those rows have their source's position, if they do. */
  positioned?: { alias: string; view: View };
}

const BARE_WORDS = /^(user|session_user|current_(user|role|catalog|schema))$/i;

const UNGROUPED = {
  modifiers: [],
  group_expressions: [],
  group_sets: [],
  aggregate_handling: 'STANDARD_HANDLING',
  having: null,
  qualify: null,
};

/** Makes each name in a whole query read its field as its use needs. */
export class QueryRewriter {
  readonly findings: QueryFinding[] = [];
  /** What each field in a finding stands for. */
  readonly origins = new Map<Field, Viewed>();
  readonly #rewriter = new Rewriter();
  /** By an entry of a WITH: that entry and all before it, as they are to run. */
  readonly #written = new Map<SqlNode | undefined, SqlNode[]>();
  readonly #read: RewriteContext['read'];
  readonly #catches: boolean;
  readonly #names: ReadonlyMap<SqlNode, string>;

  /** With `catches`, a calculation that fails gives null. `names` has those of the selected expressions that have none. */
  constructor(read: RewriteContext['read'], catches: boolean, names: ReadonlyMap<SqlNode, string>) {
    this.#read = read;
    this.#catches = catches;
    this.#names = names;
  }

  get fragments(): SqlFragments {
    return this.#rewriter.fragments;
  }

  query(query: SqlNode, outer: Scope): SqlNode {
    let scope = outer;
    const written = [...(this.#written.get(outer.ctes.at(-1)) ?? [])];
    const ctes = ctesOf(query).map((cte) => {
      const value = cte.value as SqlNode;
      const inner = withNodeMembers(value.query as SqlNode, { node: this.query(queryOfCte(cte), scope) });
      const result = withNodeMembers(cte, { value: withNodeMembers(value, { query: inner }) });
      scope = { ...scope, ctes: [...scope.ctes, cte] };
      written.push(result);
      this.#written.set(cte, [...written]);
      return result;
    });
    const node = withNodeMembers(query, {
      cte_map: withNodeMembers(query.cte_map as SqlNode, { map: sameIfEqual(ctesOf(query), ctes) }),
    });
    if (node.type === 'SELECT_NODE') return this.#select(node, scope, written);
    if (!node.left) return node;
    return withNodeMembers(node, {
      left: this.query(node.left as SqlNode, scope),
      right: this.query(node.right as SqlNode, scope),
    });
  }

  #select(node: SqlNode, outer: Scope, ctes: readonly SqlNode[]): SqlNode {
    const rewriter = this.#rewriter;
    const scope = { ...outer, froms: [node.from_table as SqlNode, ...outer.froms] };
    const place = this.#place(scope);
    refuseBareWords(node, scope);
    const inJoins: RewriteContext = { ...place, findings: [], catches: false };
    const inWhere: RewriteContext = { ...place, findings: [] };
    const afterList = (part: unknown, use: Use): unknown =>
      rewriter.within(part, use, afterSelectList(node, part, place));
    const each = (key: string, rewrite: (part: SqlNode) => unknown): unknown[] => {
      const parts = node[key] as SqlNode[];
      return sameIfEqual<unknown>(parts, parts.map(rewrite));
    };

    const result = withNodeMembers(node, {
      from_table: this.#from(node.from_table as SqlNode, outer, inJoins),
      where_clause: node.where_clause && rewriter.guarded(node.where_clause as SqlNode, 'boolean', inWhere),
      select_list: each('select_list', (item) => this.#item(node, item, place)),
      group_expressions: each('group_expressions', (group) => rewriter.guarded(group, 'value', place)),
      having: afterList(node.having, 'boolean'),
      qualify: afterList(node.qualify, 'boolean'),
      modifiers: each('modifiers', (modifier) =>
        afterList(modifier, modifier.type === 'ORDER_MODIFIER' ? 'order' : 'value'),
      ),
    });

    // A row whose join cannot be decided is not among the joined ones, so it is looked for in its own table.
    for (const finding of inJoins.findings) this.findings.push({ ...finding, over: () => '' });
    const rows = { ...result, ...UNGROUPED, cte_map: { map: ctes } };
    this.#note(inWhere.findings, { ...rows, where_clause: null }, scope);
    this.#note(place.findings, rows, scope);
    return result;
  }

  #item(select: SqlNode, item: SqlNode, place: RewriteContext): SqlNode {
    // Under TRY, a part of an expression is no longer the one that GROUP BY names.
    const catches = place.catches && ((select.group_expressions as SqlNode[]).length === 0 || isGroup(select, item));
    const result = this.#rewriter.guarded(item, 'value', { ...place, catches });
    return result === item || item.alias ? result : { ...result, alias: this.#names.get(item) ?? '' };
  }

  #from(from: SqlNode, outer: Scope, place: RewriteContext): SqlNode {
    if (from.type === 'SUBQUERY') {
      const subquery = from.subquery as SqlNode;
      return withNodeMembers(from, {
        subquery: withNodeMembers(subquery, { node: this.query(subquery.node as SqlNode, outer) }),
      });
    }
    if (from.type === 'TABLE_FUNCTION')
      return withNodeMembers(from, { function: this.#rewriter.within(from.function, 'value', place) });
    if (from.type !== 'JOIN') return from;
    return withNodeMembers(from, {
      left: this.#from(from.left as SqlNode, outer, place),
      right: this.#from(from.right as SqlNode, outer, place),
      condition: this.#rewriter.within(from.condition, 'boolean', place),
    });
  }

  #place(scope: Scope): RewriteContext {
    const fields = new Map<string, Field | undefined>();
    const fieldAt: FieldAt = (node) => {
      const names = namesOf(node);
      if (names.length === 0) return undefined;
      const key = JSON.stringify(names);
      if (!fields.has(key)) fields.set(key, this.#fieldOf(names, scope));
      return fields.get(key);
    };
    fieldAt.kindOfResult = (node) => {
      const computed = computedBy(node, scope);
      if (!computed) return undefined;
      const inner = this.#place(computed.scope).fieldAt;
      // A field that is selected as it is has its view's type.
      const [member] = inner(computed.item)?.members ?? [];
      return member ? familyOfType(member.type) : kindOf(computed.item, inner);
    };
    const subquery = (query: SqlNode): SqlNode => this.query(query, scope);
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

  #note(findings: readonly PossibleProblem[], rows: SqlNode, scope: Scope): void {
    const { fragments } = this.#rewriter;
    const tables = tablesOf(scope.froms[0] as SqlNode);
    for (const finding of merged(findings)) {
      const own = finding.field && this.origins.get(finding.field)?.view;
      const table = tables.find((candidate) => (own ? viewOf(candidate, scope.views) === own : tables.length === 1));
      const view = table && viewOf(table, scope.views);
      const over = (list: string, condition: string): string => {
        const where = rows.where_clause
          ? `${fragments.text(rows.where_clause as SqlNode)} AND (${condition})`
          : condition;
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

/** Past the select list, a name outside an aggregate may be one that the list has given. */
function afterSelectList(select: SqlNode, part: unknown, place: RewriteContext): RewriteContext {
  const calculated = (select.select_list as SqlNode[]).filter((item) => item.alias && namesOf(item).length === 0);
  const given = calculated.map((item) => foldCase(String(item.alias)));
  const aggregates = [...nodesOf(part)].filter((call) => functionNamed(calledFunctionName(call))?.isAggregate);
  const inAggregates = new Set(aggregates.flatMap((call) => [...nodesOf(call)]));
  const isGiven = (node: SqlNode): boolean =>
    given.includes(foldCase(namesOf(node).join('.'))) && !inAggregates.has(node);
  const fieldAt: FieldAt = (node) => (isGiven(node) ? undefined : place.fieldAt(node));
  fieldAt.kindOfResult = place.fieldAt.kindOfResult;
  return { ...place, fieldAt, catches: false };
}

/** DuckDB would take a missing column of such a name for a function, and give every row its own user's name. */
function refuseBareWords(select: SqlNode, scope: Scope): void {
  const given = (select.select_list as SqlNode[]).map(({ alias }) => foldCase(String(alias)));
  const isWord = (node: SqlNode): boolean => BARE_WORDS.test(namesOf(node).join('.'));
  const parts = { ...select, from_table: null, cte_map: null };
  const inner = new Set([...nodesOf(parts)].flatMap((node) => [...nodesOf(node.subquery)]));
  for (const node of [...nodesOf(parts)].filter((candidate) => isWord(candidate) && !inner.has(candidate))) {
    const [word = ''] = namesOf(node);
    const views = scope.froms.flatMap(tablesOf).map((table) => viewOf(table, scope.views));
    if (given.includes(foldCase(word)) || mayHave(word, scope)) continue;
    const names = views.flatMap((view) => view?.rows.columns.map(({ name }) => name) ?? []);
    throw new SqlError(`Its tables have no column "${word}". ${suggestion(word, names)}`);
  }
}

/** GROUP BY names an item by its place, by its name, or by its expression. */
function isGroup(select: SqlNode, item: SqlNode): boolean {
  const place = String((select.select_list as SqlNode[]).indexOf(item) + 1);
  return (select.group_expressions as SqlNode[]).some((group) => {
    const isNamed = Boolean(item.alias) && namesOf(group).join() === item.alias;
    return constantOf(group)?.text === place || isNamed || isSameExpression(group, item);
  });
}

function isSameExpression(a: SqlNode, b: SqlNode): boolean {
  const plain = (node: SqlNode): string =>
    JSON.stringify(node, (key, value) => (key === 'alias' || key === 'query_location' ? undefined : value));
  return plain(a) === plain(b);
}
