import { castForDelta } from '../../delta/columns';
import type { Session } from '../../engine/session';
import { type Problem, reasonOf } from '../../findings/problems';
import type { SqlFragments } from '../../query/syntax';
import { familyOfType } from '../fields/field';
import { isStorableTime } from '../fields/times';
import { codeAndReason, type Test } from '../problems';
import type { PossibleProblem } from './place';

/** In a measure's `around`: a struct whose members `a0`, `a1` and so on are its aggregates. */
export const AGGREGATES = '_silt_aggregates';

/** An aggregate expression, whole and in parts that can fail apart. */
export interface Measure {
  name: string;
  sql: string;
  /** In SQL. */
  type: string;
  aggregates: string[];
  around: string;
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

/** One finding for each value, however often an expression uses it. */
export function merged(findings: readonly PossibleProblem[]): PossibleProblem[] {
  const byCase = new Map<string, PossibleProblem[]>();
  for (const finding of findings) {
    const key = `${finding.value} ${reasonOf(finding.problem)}`;
    byCase.set(key, [...(byCase.get(key) ?? []), finding]);
  }
  return [...byCase.values()].map((alike) => {
    const when = (): string => [...new Set(alike.map((finding) => `(${finding.when()})`))].join(' OR ');
    return { ...(alike[0] as PossibleProblem), when };
  });
}

export async function printedTest(session: Session, fragments: SqlFragments, finding: PossibleProblem): Promise<Test> {
  const when = await fragments.print(session, finding.when());
  return { when, value: await fragments.print(session, finding.value), ...codeAndReason(finding.problem) };
}
