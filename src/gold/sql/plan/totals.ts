import type { Session } from '../../../engine/session';
import { ownNodesOf } from '../../../follow/sql/query/compilation';
import { CLOCK_WORDS } from '../../../follow/sql/traits';
import { nodesOf, type SqlNode } from '../../../query/references';
import {
  calledFunctionName,
  childrenOf,
  columnNode,
  constantOf,
  expressionTree,
  isAggregateCall,
  isTimeBucketCall,
  namesOf,
  replacingNodes,
  statementTree,
} from '../../../query/syntax';
import { foldCase } from '../../../schema/names';
import { COMBINED_BY, GROUP_ROWS, type Total } from '../../totals';
import { isSame } from './keys';
import { isGrouped, isSurelyNoColumn, resolve, type Select } from './relations';

// Splits a query at one GROUP BY, as an engine splits an aggregate into a partial and a final one. The partial query's
// results can be added to those of earlier batches. The final query reads those totals, and no longer the inputs.

export interface Split {
  /** Gives `keys`, `totals`, and `averages`. */
  partial: SqlNode;
  /** The partial query without its grouping, for finding out what a change of an input does to its rows. */
  ungrouped: SqlNode;
  keys: string[];
  totals: Total[];
  /** Only for their type, since an average of times is no sum divided by a count. */
  averages: string[];
  /** For each expression whose distinct values are counted. */
  distinct: DistinctCounts[];
  /** The query over the totals, as input 0. `column` gives the expression that reads one of their columns. */
  final(column: (name: string) => SqlNode): SqlNode;
}

/** The calls of `count(DISTINCT …)` that share an argument. They differ in their FILTER. */
export interface DistinctCounts {
  /** Gives the `keys`, the argument as `value`, and under each name of `totals` how many rows that call has of them. */
  query: SqlNode;
  value: string;
  totals: string[];
}

/** The side table has one bit for each, in a 64-bit integer. JavaScript writes such numbers exactly up to 2^53. */
const MOST_DISTINCT_COUNTS = 50;

/** Undefined unless every aggregate of the SELECT can be merged, and nothing else in it needs the rows. */
export async function splitAt(session: Session, tree: SqlNode, select: Select): Promise<Split | undefined> {
  const { node } = select;
  const items = node.select_list as SqlNode[];
  const above = [items, node.having, node.qualify, node.modifiers];
  const calls = ownNodesOf(above).filter(isAggregateCall);
  const isMergeable = (call: SqlNode): boolean =>
    (calledFunctionName(call) in COMBINED_BY || /^(avg|mean)$/.test(calledFunctionName(call))) &&
    (!call.distinct || (calledFunctionName(call) === 'count' && childrenOf(call).length === 1)) &&
    childrenOf(call).length <= 1;
  const hasOtherParts = [...nodesOf(above)].some(
    (part) =>
      /^(SUBQUERY|COLLATE)$/.test(String(part.class)) ||
      part.type === 'GROUPING_FUNCTION' ||
      (part.class === 'STAR' && !isOrderByAll(node, part)),
  );
  if (!isGrouped(select) || calls.length === 0 || !calls.every(isMergeable) || hasOtherParts) return undefined;
  if (
    node.sample ||
    (node.group_sets as unknown[]).length > 1 ||
    [...nodesOf(tree)].some((part) => part.class === 'COLLATE')
  )
    return undefined;

  const aliases = new Aliases(select);
  const isAll = node.aggregate_handling === 'FORCE_AGGREGATES';
  const isPlain = (item: SqlNode): boolean =>
    !ownNodesOf(item).some((part) => isAggregateCall(part) || part.class === 'WINDOW');
  const terms = isAll
    ? items
    : (node.group_expressions as SqlNode[]).map((term) =>
        constantOf(term)?.type === 'INTEGER' ? (items[Number(constantOf(term)?.text) - 1] ?? term) : term,
      );
  const groups = terms
    .map((term) => aliases.expanded(term))
    .filter((group) => isPlain(group) && !(isAll && ownNodesOf(group).every((part) => namesOf(part).length === 0)));
  if (calls.filter(({ distinct }) => distinct).length > MOST_DISTINCT_COUNTS) return undefined;
  // Counting a few minutes' rows again is cheaper than storing their distinct values.
  if (calls.some(({ distinct }) => distinct) && groups.some(isShortPeriod)) return undefined;
  const keys = groups.map((_, index) => `_silt_key_${index}`);

  const template = await expressionTree(session, 'count(+x)');
  const positive = childrenOf(template)[0] as SqlNode;
  const totals: Total[] = [{ name: GROUP_ROWS, combinedBy: 'count' }];
  const partials: SqlNode[] = [{ ...(await expressionTree(session, 'count(*)')), alias: GROUP_ROWS }];
  const averages: string[] = [];
  const total = (call: SqlNode, combinedBy: Total['combinedBy'] | undefined): string => {
    const known = partials.find((other) => isSame(other, call));
    if (known) return String(known.alias);
    const name = `_silt_total_${partials.length}`;
    partials.push({ ...call, alias: name });
    if (combinedBy) totals.push({ name, combinedBy });
    else averages.push(name);
    return name;
  };
  const ratio = await expressionTree(session, 'a / nullif(b, 0)');
  const overTotals = (part: SqlNode): SqlNode | undefined => {
    if (!part.class) return undefined;
    const group = groups.findIndex((other) => isSameIn(select, other, part));
    if (group >= 0) return { ...columnNode(keys[group] as string), alias: part.alias };
    if (!isAggregateCall(part)) return undefined;
    const call = aliases.expanded(part);
    const combinedBy = COMBINED_BY[calledFunctionName(call)];
    if (combinedBy) return { ...columnNode(total(call, combinedBy)), alias: part.alias };
    total(call, undefined);
    // The plus sign makes `count` leave out what is no number, as `avg` does.
    const counted = { ...call, function_name: 'count', children: [{ ...positive, children: childrenOf(call) }] };
    const parts: Record<string, string> = {
      a: total({ ...call, function_name: 'sum' }, 'sum'),
      b: total(counted, 'count'),
    };
    return {
      ...replacingNodes(ratio, (name) =>
        namesOf(name).length > 0 ? columnNode(parts[namesOf(name).join()] as string) : undefined,
      ),
      alias: part.alias,
    };
  };
  const isOutputName = (part: SqlNode): boolean =>
    namesOf(part).length === 1 && items.some((item) => foldCase(String(item.alias)) === foldCase(namesOf(part).join()));
  const clauses = {
    select_list: items.map((item) => ({
      ...replacingNodes(item, overTotals),
      alias: item.alias || namesOf(item).at(-1),
    })),
    where_clause: replacingNodes(node.having, overTotals),
    qualify: replacingNodes(node.qualify, overTotals),
    modifiers: replacingNodes(node.modifiers, (part) =>
      part.expression && isOutputName(part.expression as SqlNode) ? part : overTotals(part),
    ),
  };
  const isReadable = (part: SqlNode): boolean =>
    namesOf(part).length === 0 ||
    /^_silt_/.test(namesOf(part).join()) ||
    isOutputName(part) ||
    CLOCK_WORDS.test(namesOf(part).join());
  if (!ownNodesOf(clauses).every(isReadable)) return undefined;

  const blank = await statementTree(session, 'SELECT 1 FROM gold.totals');
  const rows = {
    ...blank,
    from_table: node.from_table,
    where_clause: node.where_clause && aliases.expanded(node.where_clause as SqlNode),
  };
  if (aliases.isUnsure) return undefined;
  const keyItems = groups.map((group, index) => ({ ...group, alias: keys[index] }));
  const partial = await groupedBy(session, rows, keyItems, partials);
  const distinct: DistinctCounts[] = [];
  for (const { argument, own } of byDistinctArgument(partials)) {
    const value = `_silt_value_${distinct.length}`;
    const counts = own.map((call) => ({ ...call, distinct: false }));
    const query = await groupedBy(session, rows, [...keyItems, { ...argument, alias: value }], counts);
    distinct.push({ query, value, totals: own.map(({ alias }) => String(alias)) });
  }
  const names = [...keys, ...totals.map(({ name }) => name)];
  const final: Split['final'] = (column) => {
    const own = replacingNodes(clauses, (part) =>
      names.includes(namesOf(part).join()) ? { ...column(namesOf(part).join()), alias: part.alias } : undefined,
    );
    const replacement = { ...blank, ...own, from_table: { ...(blank.from_table as SqlNode), input: 0 } };
    return replacingNodes(tree, (part) => (part === node ? replacement : undefined));
  };
  return { partial, ungrouped: rows, keys, totals, averages, distinct, final };
}

/** A query over `rows` that selects some keys, and some aggregates for each of their groups. */
async function groupedBy(session: Session, rows: SqlNode, keys: SqlNode[], aggregates: SqlNode[]): Promise<SqlNode> {
  const clause = keys.length > 0 ? `GROUP BY ${keys.map((_, index) => index + 1)}` : '';
  const { group_expressions, group_sets } = await statementTree(session, `SELECT 1 ${clause}`);
  return { ...rows, select_list: [...keys, ...aggregates], group_expressions, group_sets };
}

function byDistinctArgument(calls: readonly SqlNode[]): { argument: SqlNode; own: SqlNode[] }[] {
  const found: { argument: SqlNode; own: SqlNode[] }[] = [];
  for (const call of calls.filter(({ distinct }) => distinct)) {
    const argument = childrenOf(call)[0] as SqlNode;
    const known = found.find((other) => isSame(other.argument, argument));
    if (known) known.own.push(call);
    else found.push({ argument, own: [call] });
  }
  return found;
}

/** `date_trunc` or `time_bucket`, to seconds or minutes. */
function isShortPeriod(group: SqlNode): boolean {
  const [size] = childrenOf(group);
  if (!size || !isTimeBucketCall(group)) return false;
  // `INTERVAL 5 MINUTE` is parsed as a call of `to_minutes`.
  return [...nodesOf(size)].some((node) => /second|minute/i.test(constantOf(node)?.text ?? calledFunctionName(node)));
}

function isOrderByAll(select: SqlNode, star: SqlNode): boolean {
  return [...nodesOf(select.modifiers)].some((order) => order.expression === star) && !star.expr;
}

/** `a.shop` and `shop` are the same, if both are that table's column. */
function isSameIn(select: Select, a: SqlNode, b: SqlNode): boolean {
  if (a.class !== b.class) return false;
  const [first, second] = [resolve({ from: select.from }, a), resolve({ from: select.from }, b)];
  return first && second ? isSame(first, second) : isSame(a, b);
}

/** The partial query has no select list of the pipeline's, so a WHERE or a group that uses an alias gets its expression. */
class Aliases {
  /** A name may be an alias or a column of a table whose columns are not known. */
  isUnsure = false;
  readonly #select: Select;

  constructor(select: Select) {
    this.#select = select;
  }

  expanded(expression: SqlNode, open: readonly SqlNode[] = []): SqlNode {
    const { node, from } = this.#select;
    const items = (node.select_list as SqlNode[]).filter((item) => item !== expression && !open.includes(item));
    const result = replacingNodes(expression, (part) => {
      const [name, ...others] = namesOf(part);
      const item =
        name !== undefined && others.length === 0
          ? items.findLast(({ alias }) => foldCase(String(alias)) === foldCase(name))
          : undefined;
      if (name === undefined || !item || resolve({ from }, part)) return undefined;
      this.isUnsure ||=
        !isSurelyNoColumn(from, name) ||
        [...nodesOf(expression)].some((other) => /^(SUBQUERY|LAMBDA)$/.test(String(other.class)));
      return { ...this.expanded(item, [...open, item]), alias: part.alias };
    });
    return { ...result, alias: '' };
  }
}
