import type { SqlNode } from '../../../query/references';
import { conjunctsOf, equalitiesOf, isWithin, pushIntoFrom } from './keys';
import { columnIn, type From, type Join, resolve } from './relations';

/** One input, and an expression over its rows. */
export interface InputExpression {
  input: number;
  expression: SqlNode;
}

/** An ASOF join, traced back to the inputs. */
export interface AsofJoin {
  /** The lookup table, and what its rows are matched by. Two rows that agree in all of these are a tie. */
  lookup: number;
  matchedBy: SqlNode[];
  /** Set for `fact.time >= lookup.time`. A lookup row then changes no fact from before its own time. */
  times?: { fact: InputExpression; lookup: InputExpression };
}

/** Undefined if the lookup side is more than the rows of one table. */
export function asofJoinOf(join: Join): AsofJoin | undefined {
  const inequality = inequalityOf(join);
  const equal = equalitiesOf(join).flatMap((pair) => pair.filter((side) => isWithin(join.right, side)));
  const traced = [inequality?.right, ...equal].map((expression) => expression && traceTo(join.right, expression));
  const [time] = traced;
  if (!inequality || !time || traced.some((found) => found?.input !== time.input)) return undefined;
  const fact = inequality.looksBack ? traceTo(join.left, inequality.left) : undefined;
  const matchedBy = traced.map((found) => (found as InputExpression).expression);
  return { lookup: time.input, matchedBy, times: fact && { fact, lookup: time } };
}

function traceTo(side: From, expression: SqlNode): InputExpression | undefined {
  const [first, ...others] = pushIntoFrom(side, expression, []) ?? [];
  return first && others.length === 0 ? { input: first[0], expression: first[1] } : undefined;
}

function inequalityOf(join: Join): { left: SqlNode; right: SqlNode; looksBack: boolean } | undefined {
  const last = join.shared.at(-1);
  if (last !== undefined) {
    const [left, right] = [columnIn(join.left, last), columnIn(join.right, last)];
    return left && right && { left, right, looksBack: true };
  }
  const [comparison, ...others] = conjunctsOf(join.node.condition).filter(({ type }) =>
    /^COMPARE_(LESS|GREATER)/.test(String(type)),
  );
  if (!comparison || others.length > 0) return undefined;
  const [a, b] = [
    resolve({ from: join }, comparison.left as SqlNode),
    resolve({ from: join }, comparison.right as SqlNode),
  ];
  const isGreater = /GREATER/.test(String(comparison.type));
  if (a && b && isWithin(join.left, a) && isWithin(join.right, b)) return { left: a, right: b, looksBack: isGreater };
  if (a && b && isWithin(join.left, b) && isWithin(join.right, a)) return { left: b, right: a, looksBack: !isGreater };
  return undefined;
}
