import { ownNodesOf } from '../../../follow/sql/query/compilation';
import { nodesOf, type SqlNode } from '../../../query/references';
import {
  calledFunctionName,
  childrenOf,
  columnNode,
  expressionKey,
  isAggregateCall,
  namesOf,
  replacingNodes,
} from '../../../query/syntax';
import { foldCase } from '../../../schema/names';
import {
  columnIn,
  columnsOf,
  type From,
  isGrouped,
  type Join,
  modifierOf,
  type Relation,
  resolve,
  resolveTerm,
  type Select,
  tablesIn,
  UNKNOWN_COLUMN,
  windowsOf,
} from './relations';

// Proves keys by pushing a filter down, as a query optimizer does. If `WHERE key IN (…)` on a result can be moved all the
// way to the inputs, then the rows of those keys can be calculated from the inputs' rows of those keys alone.

/** By input: the expression over its rows that gives the key. An input that is not listed is read whole. */
export type KeyByInput = ReadonlyMap<number, SqlNode>;

/** Two expressions that are equal in every row that a join or a WHERE lets through. */
export type Equality = readonly [SqlNode, SqlNode];

/** Pushes down a filter on `key`, an expression over the relation's columns. Undefined if that changes the result. */
export function pushDown(relation: Relation, key: SqlNode): KeyByInput | undefined {
  switch (relation.type) {
    case 'input':
      return referencesIn(key).every((node) => namesOf(node)[0] !== UNKNOWN_COLUMN)
        ? new Map([[relation.input, key]])
        : undefined;
    case 'select': {
      const inner = substituted(
        key,
        ([name = '']) => relation.outputs.find((output) => foldCase(output.name) === foldCase(name))?.expression,
      );
      return inner && pushIntoSelect(relation, inner);
    }
    case 'set': {
      const [name] = namesOf(key);
      const [left, right] = relation.sides.map(columnsOf);
      if (name === undefined || !left || !right || modifierOf(relation.node, /LIMIT/)) return undefined;
      const at = left.names.findIndex((other) => foldCase(other) === foldCase(name));
      const isUnique = right.names.filter((other) => foldCase(other) === foldCase(right.names[at] ?? '')).length === 1;
      const byPosition = left.isExact && right.isExact && isUnique ? right.names[at] : undefined;
      const other = relation.node.setop_type === 'UNION_BY_NAME' ? name : byPosition;
      const sides = [
        pushDown(relation.sides[0], key),
        other === undefined ? undefined : pushDown(relation.sides[1], columnNode(other)),
      ];
      return sides[0] && sides[1] && new Map([...sides[0], ...sides[1]]);
    }
    case 'unknown':
      return undefined;
  }
}

/** `key` is resolved: its names are the columns of the SELECT's tables. */
export function pushIntoSelect(select: Select, key: SqlNode): KeyByInput | undefined {
  const { node, from } = select;
  if (!isRowWise(key) || node.sample || modifierOf(node, /LIMIT/)) return undefined;
  const where = whereEqualities(select);
  const alike = equivalents(key, [...where, ...innerEqualities(from)]);
  const partitionings = partitioningsOf(select);
  const keepsTogether = (terms: readonly SqlNode[]): boolean =>
    isFunctionOf(key, terms) || alike.some((other) => terms.some((term) => isSame(term, other)));
  return partitionings.every(keepsTogether) ? pushIntoFrom(from, key, where) : undefined;
}

/** For each construct of a SELECT that looks at several rows at once: the expressions that those rows share. */
export function partitioningsOf(select: Select): SqlNode[][] {
  const { node, outputs } = select;
  const known = (terms: readonly (SqlNode | undefined)[]): SqlNode[] =>
    terms.flatMap((term) => (term && isRowWise(term) ? [term] : []));
  const selected = known(outputs.map(({ expression }) => expression));
  const partitionings = windowsOf(select).map((window) =>
    known((window.partitions as SqlNode[]).map((term) => resolve(select, term))),
  );
  if (isGrouped(select)) {
    const terms = (node.group_expressions as SqlNode[]).map((term) => resolveTerm(select, term));
    // With ROLLUP or CUBE, a key is null in the rows of some grouping sets.
    const hasOneSet = (node.group_sets as unknown[]).length <= 1;
    partitionings.push(node.aggregate_handling === 'FORCE_AGGREGATES' ? selected : known(hasOneSet ? terms : []));
  }
  const targets = modifierOf(node, /DISTINCT/)?.distinct_on_targets as SqlNode[] | undefined;
  // In DISTINCT ON, an alias goes before a column of the same name.
  const target = (term: SqlNode): SqlNode | undefined => {
    const output = outputs.find(({ name }) => foldCase(name) === foldCase(namesOf(term).join('.')));
    return output ? output.expression : resolveTerm(select, term);
  };
  if (targets) partitionings.push(targets.length === 0 ? selected : known(targets.map(target)));
  return partitionings;
}

/** `outer` are the equalities of the WHERE and the inner joins above. */
export function pushIntoFrom(from: From, key: SqlNode, outer: readonly Equality[]): KeyByInput | undefined {
  if (from.type === 'table') {
    const own = substituted(key, ([table, name = '']) => (table === from.id ? columnNode(name) : undefined));
    return own && pushDown(from.relation, own);
  }
  if (from.node.ref_type === 'POSITIONAL') return undefined;
  const kept = keptSidesOf(from);
  const isInner = kept.length === 2;
  const own = equalitiesOf(from);
  const holding = [...outer, ...innerEqualities(from)];
  const alike = equivalents(key, holding);

  const pushes = (
    side: From,
    candidates: readonly SqlNode[],
    equalities: readonly Equality[],
  ): KeyByInput | undefined =>
    candidates
      .filter((candidate) => isWithin(side, candidate))
      .map((candidate) => pushIntoFrom(side, candidate, equalities))
      .find(Boolean);
  const inherited = isInner ? [...outer, ...own] : outer;
  const found = kept.flatMap((side) => pushes(side, alike, inherited) ?? []);
  if (found.length === 0) return undefined;
  if (!isInner) {
    // The rows of the other side that a kept row can match have the same key, so that side may be filtered too.
    const other = kept[0] === from.left ? from.right : from.left;
    const ofKept = alike.filter((candidate) => isWithin(kept[0] as From, candidate));
    const partners = own.flatMap(([a, b]) => [
      ...(ofKept.some((e) => isSame(e, a)) ? [b] : []),
      ...(ofKept.some((e) => isSame(e, b)) ? [a] : []),
    ]);
    found.push(pushes(other, partners, []) ?? new Map());
  }
  return new Map(found.flatMap((keys) => [...keys]));
}

/** The sides of a join of which each row is joined by itself, whatever other rows that side has. */
export function keptSidesOf({ node, left, right }: Join): From[] {
  if (node.ref_type === 'POSITIONAL') return [];
  const type = String(node.join_type);
  if (type === 'INNER') return node.ref_type === 'ASOF' ? [left] : [left, right];
  if (type === 'RIGHT') return node.ref_type === 'ASOF' ? [] : [right];
  return /^(LEFT|SEMI|ANTI)$/.test(type) ? [left] : [];
}

/** The comparisons of a join's ON, joined by AND. */
export function conjunctsOf(condition: unknown): SqlNode[] {
  const node = condition as SqlNode | null;
  if (!node) return [];
  return node.type === 'CONJUNCTION_AND' ? childrenOf(node).flatMap(conjunctsOf) : [node];
}

export function equalitiesOf(join: Join): Equality[] {
  // The last column of an ASOF join's USING is its inequality.
  const shared = join.node.ref_type === 'ASOF' ? join.shared.slice(0, -1) : join.shared;
  const using = shared.map((name) => [columnIn(join.left, name), columnIn(join.right, name)]);
  // The right side of a SEMI or ANTI join can be named in its own condition, though not above it.
  const both: Join = { ...join, node: { ...join.node, join_type: 'INNER' } };
  return [...pairs(using), ...equalitiesIn({ from: both }, join.node.condition)];
}

export function whereEqualities(select: Select): Equality[] {
  return equalitiesIn(select, select.node.where_clause);
}

export function isWithin(from: From, expression: SqlNode): boolean {
  const ids = tablesIn(from).map(({ id }) => id);
  return referencesIn(expression).every((node) => ids.includes(namesOf(node)[0] ?? ''));
}

function equalitiesIn(scope: Parameters<typeof resolve>[0], condition: unknown): Equality[] {
  const comparisons = conjunctsOf(condition).filter(
    ({ type }) => type === 'COMPARE_EQUAL' || type === 'COMPARE_NOT_DISTINCT_FROM',
  );
  return pairs(
    comparisons.map(({ left, right }) => [resolve(scope, left as SqlNode), resolve(scope, right as SqlNode)]),
  );
}

function pairs(candidates: readonly (SqlNode | undefined)[][]): Equality[] {
  return candidates.flatMap(([a, b]): Equality[] => (a && b && isRowWise(a) && isRowWise(b) ? [[a, b]] : []));
}

/** The equalities that hold in every row of a FROM. Those of an outer join do not hold in its unmatched rows. */
function innerEqualities(from: From): Equality[] {
  if (from.type === 'table') return [];
  const own = from.node.join_type === 'INNER' ? equalitiesOf(from) : [];
  return [...own, ...keptSidesOf(from).flatMap(innerEqualities)];
}

function equivalents(key: SqlNode, equalities: readonly Equality[]): SqlNode[] {
  const found = [key];
  for (const known of found)
    for (const [a, b] of equalities)
      for (const [one, other] of [
        [a, b],
        [b, a],
      ] as const)
        if (isSame(one, known) && !found.some((e) => isSame(e, other))) found.push(other);
  return found;
}

/** Whether it is calculated from one row's columns, and gives one value. */
function isRowWise(expression: SqlNode): boolean {
  const isExcluded = (node: SqlNode): boolean =>
    isAggregateCall(node) ||
    /^(WINDOW|COLLATE)$/.test(String(node.class)) ||
    node.type === 'GROUPING_FUNCTION' ||
    calledFunctionName(node) === 'unnest';
  return referencesIn(expression).length > 0 && !ownNodesOf(expression).some(isExcluded);
}

function isFunctionOf(expression: SqlNode, terms: readonly SqlNode[]): boolean {
  const rest = replacingNodes(expression, (node) =>
    node.class && terms.some((term) => isSame(term, node)) ? {} : undefined,
  );
  return referencesIn(rest).length === 0;
}

export function isSame(a: SqlNode, b: SqlNode): boolean {
  // Fields may differ only by case, so names are compared as they are written.
  return (
    expressionKey(a) === expressionKey(b) &&
    String(referencesIn(a).map(namesOf)) === String(referencesIn(b).map(namesOf))
  );
}

function referencesIn(expression: SqlNode): SqlNode[] {
  return [...nodesOf(expression)].filter((node) => namesOf(node).length > 0);
}

/** An expression with another in the place of each column. Undefined if one has none. */
function substituted(
  expression: SqlNode,
  replacementOf: (names: string[]) => SqlNode | undefined,
): SqlNode | undefined {
  if (!referencesIn(expression).every((node) => replacementOf(namesOf(node)))) return undefined;
  return replacingNodes(expression, (node) =>
    namesOf(node).length > 0 ? { ...replacementOf(namesOf(node)), alias: node.alias } : undefined,
  );
}
