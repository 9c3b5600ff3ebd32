import type { Column } from '../../../delta/columns';
import { ownNodesOf } from '../../../follow/sql/query/compilation';
import { nodesOf, type SqlNode } from '../../../query/references';
import { calledFunctionName, columnNode, expressionKey, isAggregateCall } from '../../../query/syntax';
import { type AsofJoin, asofJoinOf } from './asof';
import {
  type Equality,
  equalitiesOf,
  type KeyByInput,
  keptSidesOf,
  partitioningsOf,
  pushDown,
  pushIntoFrom,
  pushIntoSelect,
  whereEqualities,
} from './keys';
import {
  columnsOf,
  type From,
  isGrouped,
  modifierOf,
  type Relation,
  relationOf,
  type Select,
  tablesIn,
  windowsOf,
} from './relations';
import { inputsIn } from './tree';

/** Something that splits a query's result into parts, each of which depends only on the inputs' rows with its value. */
export interface Key {
  byInput: KeyByInput;
  /** The result's column that shows it, if one does. The stored rows of a key can then be looked up. */
  column?: string;
}

/** What has been proved about a query. */
export interface Analysis {
  tree: SqlNode;
  /**
   * The inputs of which each row adds its own rows to the result, whatever that input's other rows are. For each, the
   * inputs of the other branches of a UNION ALL, which its rows never meet.
   */
  rowByRow: Map<number, number[]>;
  keys: Key[];
  /** Whether it has anything but filters, expressions, joins and UNION ALL. */
  combinesRows: boolean;
  /** A construct whose result depends on how ties are broken, so that calculating it again may give other rows. */
  tieBreaker: string | undefined;
  asofJoins: AsofJoin[];
  /** By input: the construct nearest to it that looks at all its rows together. */
  obstacles: Map<number, string>;
}

/** Aggregates and window functions that give the same for any order of their rows. */
const ORDER_INDEPENDENT =
  /^(count(_star|_?if)?|sum|avg|mean|min|max|bool_(and|or)|bit_\w+|median|quantile.*|stddev.*|var.*|corr|covar.*|product|(dense_|percent_)?rank|rank_dense|cume_dist)$/;

export function analyse(tree: SqlNode, schemas: readonly (readonly Column[])[]): Analysis {
  const root = relationOf(tree, schemas);
  const analysis: Analysis = {
    tree,
    rowByRow: new Map(),
    keys: [],
    combinesRows: false,
    tieBreaker: tieBreakerIn(tree),
    asofJoins: [],
    obstacles: new Map(),
  };
  visit(analysis, root, { isAdditive: true, apart: [] });
  if (analysis.combinesRows) {
    const shown = columnsOf(root).names.flatMap((column): Key[] => {
      const byInput = pushDown(root, columnNode(column));
      return byInput ? [{ byInput, column }] : [];
    });
    analysis.keys.unshift(...shown);
  }
  // A collation makes values equal that are not, so keys prove nothing.
  if ([...nodesOf(tree)].some((node) => node.class === 'COLLATE')) analysis.keys = [];
  return analysis;
}

/** A key is often found twice, as from each side of a join's equality. */
export function withoutRepeats(keys: readonly Key[]): Key[] {
  const spelling = ({ byInput }: Key): string =>
    String([...byInput].map(([input, node]) => `${input} ${expressionKey(node)}`).sort());
  return keys.filter((key, index) => keys.findIndex((other) => spelling(other) === spelling(key)) === index);
}

/** Where a relation stands in the query. */
interface Position {
  /** Whether the result is the sum of what this relation's rows give each by itself. */
  isAdditive: boolean;
  /** See `Analysis.rowByRow`. */
  apart: number[];
}

const COMBINED: Position = { isAdditive: false, apart: [] };

function visit(analysis: Analysis, relation: Relation, position: Position): void {
  const addKey = (byInput: KeyByInput | undefined): void => {
    if (byInput && position.isAdditive) analysis.keys.push({ byInput });
  };
  if (relation.type === 'input') {
    if (position.isAdditive) analysis.rowByRow.set(relation.input, position.apart);
    return;
  }
  if (relation.type === 'unknown') {
    if (inputsIn(relation.node).length > 0) analysis.tieBreaker ??= nameOfUnknown(relation.node);
    blame(analysis, relation.node, nameOfUnknown(relation.node));
    return;
  }
  const construct = relation.type === 'select' ? constructOf(relation) : constructOfSet(relation.node);
  if (construct) {
    analysis.combinesRows ||= inputsIn(relation.node).length > 0;
    blame(analysis, relation.node, construct);
  }
  const inner = construct ? COMBINED : position;
  if (relation.type === 'set') {
    if (construct) for (const name of columnsOf(relation).names) addKey(pushDown(relation, columnNode(name)));
    const branches = [relation.node.left, relation.node.right];
    for (const [index, side] of relation.sides.entries())
      visit(analysis, side, { ...inner, apart: [...inner.apart, ...inputsIn(branches[1 - index])] });
    return;
  }
  for (const term of partitioningsOf(relation).flat()) addKey(pushIntoSelect(relation, term));
  blame(analysis, { ...relation.node, from_table: null }, 'a subquery in an expression');
  visitFrom(analysis, relation.from, inner, whereEqualities(relation));
}

function visitFrom(analysis: Analysis, from: From, position: Position, outer: readonly Equality[]): void {
  if (from.type === 'table') {
    visit(analysis, from.relation, position);
    return;
  }
  const kept = keptSidesOf(from);
  const equalities = [...outer, ...equalitiesOf(from)];
  for (const side of position.isAdditive ? equalities.flat() : []) {
    const byInput = pushIntoFrom(from, side, outer);
    if (byInput && byInput.size > 1) analysis.keys.push({ byInput });
  }
  if (from.node.ref_type === 'ASOF') {
    const asof = asofJoinOf(from);
    if (asof) analysis.asofJoins.push(asof);
    else analysis.tieBreaker ??= 'ASOF JOIN';
  }
  blame(analysis, from.node.condition, 'a subquery in an expression');
  for (const side of [from.left, from.right]) {
    const isKept = kept.includes(side);
    if (!isKept) blame(analysis, side === from.left ? from.node.left : from.node.right, nameOfJoin(from.node));
    visitFrom(analysis, side, isKept ? position : COMBINED, isKept ? (kept.length === 2 ? equalities : outer) : []);
  }
}

/** The walk goes from the outside in, so the innermost construct is the one that stays. */
function blame(analysis: Analysis, part: unknown, construct: string): void {
  for (const input of inputsIn(part)) analysis.obstacles.set(input, construct);
}

/** What makes a SELECT look at several rows together, as a user would find it in the query. */
function constructOf(select: Select): string | undefined {
  const { node } = select;
  if (modifierOf(node, /LIMIT/)) return 'LIMIT';
  if (node.sample) return 'SAMPLE';
  const windows = windowsOf(select);
  const window = windows.find(({ partitions }) => (partitions as unknown[]).length === 0) ?? windows[0];
  if (window) return `${calledFunctionName(window)}() OVER (…)`;
  if (isGrouped(select)) {
    const calls = ownNodesOf([node.select_list, node.having]).filter(isAggregateCall);
    const call = calls.find(
      (other) => other.distinct || !/^(count|count_star|sum|avg|min|max)$/.test(calledFunctionName(other)),
    );
    if (call) return `${calledFunctionName(call)}(${call.distinct ? 'DISTINCT …' : ''})`;
    return (node.group_sets as unknown[]).length > 1 ? 'ROLLUP, CUBE or GROUPING SETS' : 'an aggregate';
  }
  return modifierOf(node, /DISTINCT/) ? 'DISTINCT' : undefined;
}

function constructOfSet(node: SqlNode): string | undefined {
  if (modifierOf(node, /LIMIT/)) return 'LIMIT';
  if (!String(node.setop_type).startsWith('UNION')) return String(node.setop_type);
  if (!node.setop_all) return 'UNION';
  // The rows of such a branch would be added again with every batch.
  return inputsIn(node.left).length === 0 || inputsIn(node.right).length === 0
    ? 'UNION ALL with constant rows'
    : undefined;
}

function nameOfJoin({ join_type: type, ref_type: kind }: SqlNode): string {
  return `${kind === 'ASOF' || kind === 'POSITIONAL' ? kind : type} JOIN`;
}

function nameOfUnknown(node: SqlNode): string {
  if (node.sample) return 'SAMPLE';
  return node.cte_map ? 'WITH RECURSIVE' : String(node.type).replaceAll('_', ' ');
}

function tieBreakerIn(tree: SqlNode): string | undefined {
  for (const node of nodesOf(tree)) {
    const name = calledFunctionName(node);
    const hasRowFrame = node.class === 'WINDOW' && /ROWS/.test(`${node.start} ${node.end}`);
    if ((node.class === 'WINDOW' || isAggregateCall(node)) && (hasRowFrame || !ORDER_INDEPENDENT.test(name)))
      return `${name}()`;
    if (/^LIMIT/.test(String(node.type))) return 'LIMIT';
    if ((node.distinct_on_targets as unknown[] | undefined)?.length) return 'DISTINCT ON';
  }
  return undefined;
}

/** Every SELECT of a query that stands in a FROM or a UNION, outermost first. */
export function selectsIn(relation: Relation): Select[] {
  if (relation.type === 'set') return relation.sides.flatMap(selectsIn);
  if (relation.type !== 'select') return [];
  return [relation, ...tablesIn(relation.from).flatMap((table) => selectsIn(table.relation))];
}
