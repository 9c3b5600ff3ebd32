import { identifier } from '../../../engine/sql';
import type { SqlNode } from '../../../query/references';
import { constantOf, expressionKey, isAggregateCall, namesOf } from '../../../query/syntax';
import { foldCase } from '../../../schema/names';
import { orderedValue } from '../calls';
import { compile, compileCondition } from '../compile';
import { type Context, caught, withSql } from '../context';
import { carried, sortKeysOf } from '../operands';
import type { Operand, Value } from '../value';
import { ClauseRows } from './clause-rows';
import { type Compilation, ownNodesOf } from './compilation';
import { compileFrom } from './from';
import type { Scope } from './scope';
import { SelectList } from './select-list';

/** Compiles one SELECT, clause by clause in the order in which SQL runs them. */
export async function compileSelect(compilation: Compilation, select: SqlNode, scope: Scope): Promise<SqlNode> {
  const from = await compileFrom(compilation, select.from_table as SqlNode, scope);
  const list = await SelectList.of(compilation, select.select_list as SqlNode[], from, scope);
  return new Select(compilation, { ...select, from_table: from }, scope, list).compile();
}

class Select {
  readonly #compilation: Compilation;
  readonly #select: SqlNode;
  readonly #scope: Scope;
  readonly #list: SelectList;
  /** The GROUP BY's expressions by their `expressionKey`. After grouping, each must be spelt exactly as it is there. */
  readonly #groups = new Map<string, Operand>();
  readonly #groupedNames = new Set<string>();
  /** The aliased items that are being compiled. In `sum(amount) AS amount`, the inner name is not the alias. */
  readonly #open = new Set<SqlNode>();

  constructor(compilation: Compilation, select: SqlNode, scope: Scope, list: SelectList) {
    this.#compilation = compilation;
    this.#select = select;
    this.#scope = scope;
    this.#list = list;
  }

  async compile(): Promise<SqlNode> {
    const select = this.#select;
    const joined = { from_table: select.from_table };
    const where = await this.#condition(this.#contextOf(this.#rows(joined)), select.where_clause);
    const filtered = this.#rows({ ...joined, where_clause: where });
    const input = this.#contextOf(filtered);
    const { written, explicit } = await this.#compileGroups(input);

    let output = input;
    let having: SqlNode | null = null;
    if (this.#isGrouped()) {
      const sets =
        select.aggregate_handling === 'FORCE_AGGREGATES' && explicit.length > 0
          ? [explicit.map((_, index) => index)]
          : select.group_sets;
      const groups = { ...filtered.clauses, group_expressions: explicit, group_sets: sets };
      having = await this.#condition(this.#contextOf(this.#rows(groups, true), input), select.having);
      output = this.#contextOf(this.#rows({ ...groups, having }, true), input);
    }
    const items: SqlNode[] = [];
    for (const item of this.#list.items) items.push(await this.#item(output, item));
    const qualify = await this.#condition(output, select.qualify);
    const modifiers: SqlNode[] = [];
    for (const modifier of select.modifiers as SqlNode[]) modifiers.push(await this.#modifier(output, modifier));
    return {
      ...select,
      where_clause: where,
      group_expressions: written,
      having,
      select_list: items,
      qualify,
      modifiers,
    };
  }

  #rows(clauses: SqlNode, isGrouped = false): ClauseRows {
    const rows = new ClauseRows(this.#compilation, this.#scope, clauses);
    rows.isGrouped = isGrouped;
    return rows;
  }

  /** A name is a column, or else an alias. After grouping, a column that is not grouped is out of reach. */
  #contextOf(rows: ClauseRows, beforeAggregation?: Context): Context {
    const resolve = async (node: SqlNode, context: Context): Promise<Value | undefined> => {
      const group = rows.isGrouped && this.#groups.size > 0 ? this.#groups.get(expressionKey(node)) : undefined;
      if (group) return group;
      const [name = '', ...others] = namesOf(node);
      const aliased = name && others.length === 0 ? this.#list.aliased(name) : undefined;
      const item = aliased && !this.#open.has(aliased) ? aliased : undefined;
      const isOutOfReach = item && rows.isGrouped && !this.#groupedNames.has(foldCase(name));
      const column = isOutOfReach ? undefined : await rows.column(node);
      return column ?? (item ? this.#value(context, item) : rows.absentColumn(node));
    };
    return { ...rows.context(), beforeAggregation, resolve };
  }

  async #value(context: Context, item: SqlNode, how = compile): Promise<Value> {
    this.#open.add(item);
    const value = await how(context, item);
    this.#open.delete(item);
    return value;
  }

  async #operand(context: Context, node: SqlNode): Promise<Operand> {
    return caught(context, await carried(context, await this.#value(context, node)));
  }

  async #condition(context: Context, node: unknown): Promise<SqlNode | null> {
    return node ? this.#compilation.node((await compileCondition(context, node as SqlNode)).sql) : null;
  }

  #isGrouped(): boolean {
    const { group_expressions: groups, having, qualify, modifiers } = this.#select;
    const hasAggregate = ownNodesOf([this.#list.items, qualify, modifiers]).some(isAggregateCall);
    return (groups as SqlNode[]).length > 0 || Boolean(having) || hasAggregate;
  }

  /**
   * `written` is for the query, and keeps a `GROUP BY 1`. `explicit` has the expressions themselves, for the queries
   * that look at the groups without the select list.
   */
  async #compileGroups(input: Context): Promise<{ written: SqlNode[]; explicit: SqlNode[] }> {
    const { statement } = this.#compilation;
    const isAll = this.#select.aggregate_handling === 'FORCE_AGGREGATES';
    const hasNoAggregate = (node: SqlNode): boolean =>
      !ownNodesOf(node).some(
        (part) => isAggregateCall(part) || part.class === 'WINDOW' || this.#isAliasOfAggregate(part, node),
      );
    const terms = isAll
      ? (await this.#list.outputs()).map(({ node }) => node).filter(hasNoAggregate)
      : (this.#select.group_expressions as SqlNode[]);
    const written: SqlNode[] = [];
    const explicit: SqlNode[] = [];
    for (const term of terms) {
      const isColumn = await (input.rows as ClauseRows).column(term);
      const item = isAll || isColumn ? undefined : await this.#itemNamedBy(term);
      const node = item ?? term;
      const operand = await this.#operand(input, node);
      // A bare number would be taken for a column's number.
      explicit.push(this.#compilation.node(operand.isConstant ? `${operand.sql} IS NULL` : operand.sql));
      if (!isAll) written.push(item ? term : (explicit.at(-1) as SqlNode));
      this.#groupedNames.add(foldCase(namesOf(node).at(-1) ?? ''));
      if (namesOf(node).length > 0 || operand.isConstant) continue;
      const sql = statement.setApart(operand.sql);
      const inputs = new Map([['group', `${sql}::VARCHAR`]]);
      this.#groups.set(expressionKey(node), { ...withSql(operand, sql), mayFail: false, inputs });
    }
    return { written, explicit };
  }

  /** Whether `node`, a part of `item`, is the name of an earlier item that has an aggregate. */
  #isAliasOfAggregate(node: SqlNode, item: SqlNode): boolean {
    const { items } = this.#list;
    const aliased = namesOf(node).length === 1 ? this.#list.aliased(namesOf(node).join()) : undefined;
    return (
      aliased !== undefined && items.indexOf(aliased) < items.indexOf(item) && ownNodesOf(aliased).some(isAggregateCall)
    );
  }

  /** The item that a term of GROUP BY, ORDER BY or DISTINCT ON refers to by its number or its alias. */
  async #itemNamedBy(term: SqlNode): Promise<SqlNode | undefined> {
    const constant = constantOf(term);
    const number =
      term.class === 'POSITIONAL_REFERENCE'
        ? Number(term.index)
        : Number(constant?.type === 'INTEGER' && constant.text);
    if (number > 0) return (await this.#list.outputs())[number - 1]?.node;
    const [name, ...others] = namesOf(term);
    if (name === undefined || others.length > 0) return undefined;
    const isReplaced = this.#list.items.some((item) => (item.replace_list as unknown[] | undefined)?.length);
    const candidates = isReplaced
      ? await this.#list.outputs()
      : this.#list.items.map((node) => ({ node, name: namesOf(node).at(-1) ?? '' }));
    return (
      this.#list.aliased(name) ??
      candidates.find((output) => !output.node.alias && foldCase(output.name) === foldCase(name))?.node
    );
  }

  async #item(context: Context, item: SqlNode): Promise<SqlNode> {
    if (item.class !== 'STAR') {
      if (ownNodesOf(item).some((node) => node.class === 'STAR' && node.columns)) return item;
      const { sql } = await this.#operand(context, item);
      // DuckDB refuses `v AS v` for a column of an outer query.
      if (this.#compilation.statement.expand(sql) === namesOf(item).map(identifier).join('.')) return item;
      return this.#compilation.node(sql, await this.#list.nameOf(item));
    }
    const replacements: unknown[] = [];
    for (const { key, value } of item.replace_list as { key: string; value: SqlNode }[])
      replacements.push({ key, value: this.#compilation.node((await this.#operand(context, value)).sql) });
    return { ...item, replace_list: replacements };
  }

  async #modifier(context: Context, modifier: SqlNode): Promise<SqlNode> {
    if (modifier.type === 'DISTINCT_MODIFIER') {
      const targets: SqlNode[] = [];
      for (const term of modifier.distinct_on_targets as SqlNode[])
        targets.push(
          (await this.#itemNamedBy(term)) ? term : this.#compilation.node((await this.#operand(context, term)).sql),
        );
      return { ...modifier, distinct_on_targets: targets };
    }
    if (modifier.type !== 'ORDER_MODIFIER') return modifier;
    const orders: SqlNode[] = [];
    for (const order of await this.#withoutAll(modifier.orders as SqlNode[])) {
      const term = order.expression as SqlNode;
      const item = await this.#itemNamedBy(term);
      const value = await this.#value(context, item ?? term, (inner, node) => orderedValue(inner, node, compile));
      const keys = await sortKeysOf(context, value);
      // An item that needs no reading is not calculated again: it may be `random()`.
      if (keys[0] === value && (item || value.isConstant)) orders.push(order);
      else
        for (const key of keys) orders.push({ ...order, expression: this.#compilation.node(caught(context, key).sql) });
    }
    return { ...modifier, orders };
  }

  /** `ORDER BY ALL` as `ORDER BY 1, 2` and so on. */
  async #withoutAll(orders: readonly SqlNode[]): Promise<readonly SqlNode[]> {
    const [order] = orders as [SqlNode];
    const star = order.expression as SqlNode;
    if (star.class !== 'STAR' || star.expr) return orders;
    const numbers = (await this.#list.outputs()).map((_, index) => index + 1);
    const { select_list: constants } = await this.#compilation.parse(`SELECT ${numbers.join(', ') || '*'}`);
    return (constants as SqlNode[]).map((expression) => ({ ...order, expression }));
  }
}
