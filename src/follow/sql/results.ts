import { castForDelta } from '../../delta/columns';
import { type Problem, reasonOf } from '../../findings/problems';
import { familyOfType } from '../fields/field';
import { isStorableTime } from '../fields/times';
import { codeAndReason, type Test } from '../problems';
import type { PossibleProblem } from './context';
import type { Statement } from './statement';

/** In a measure's `around`: a struct whose members `a0`, `a1` and so on are its aggregates. */
export const AGGREGATES = '_silt_aggregates';

/** An aggregate expression, whole and in parts that can fail apart. */
export interface Measure {
  name: string;
  sql: string;
  /** In SQL. */
  type: string;
  /** See `withHeldTypes`. */
  heldTypes?: string[];
  aggregates: string[];
  around: string;
  /** Ways in which an aggregate's result can be lost, as the word that `first(amount) * 2` may meet. They read `AGGREGATES`. */
  tests: Test[];
  /** Whether any of those tests finds a problem, as SQL beside `sql`. */
  hasProblem?: string;
}

export const CALCULATION_FAILS: string = reasonOf({ code: 'calculation_failed', args: {} });

/** A result in the type that Delta stores it in. What that type, or another engine, cannot hold is null. */
export function stored(value: string, resultType: string): { type: string; sql: string; unstorable?: Test } {
  const { type, sql } = castForDelta(value, resultType);
  const guarded = (fits: string, problem: Problem): ReturnType<typeof stored> => ({
    type,
    sql: `CASE WHEN ${fits} THEN ${sql} END`,
    unstorable: {
      when: `${value} IS NOT NULL AND ${fits} IS NOT TRUE`,
      value: `${value}::VARCHAR`,
      ...codeAndReason(problem),
    },
  });
  if (familyOfType(type) === 'time') return guarded(isStorableTime(value), { code: 'time_out_of_range', args: {} });
  if (!/HUGEINT|UBIGINT/.test(resultType) || type !== 'long') return { type, sql };
  return guarded(`(TRY_CAST(${value} AS BIGINT) IS NOT NULL)`, { code: 'number_too_large', args: {} });
}

/** One test for each value and reason, however often an expression uses that value. */
export function testsOf(statement: Statement, problems: readonly PossibleProblem[]): Test[] {
  const byCase = new Map<string, { first: PossibleProblem; conditions: Set<string> }>();
  for (const found of problems) {
    const key = `${found.value} ${reasonOf(found.problem)}`;
    const alike = byCase.get(key) ?? { first: found, conditions: new Set() };
    alike.conditions.add(`(${[found.when, ...found.guards].join(' AND ')})`);
    byCase.set(key, alike);
  }
  return [...byCase.values()].map(({ first, conditions }) => ({
    when: statement.expand([...conditions].join(' OR ')),
    value: statement.expand(first.value),
    ...codeAndReason(first.problem),
  }));
}
