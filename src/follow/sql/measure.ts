import type { SqlNode } from '../../query/references';
import { anyOf, codeAndReason } from '../problems';
import { compile } from './compile';
import type { Context, PossibleProblem } from './context';
import { unmixed } from './operands';
import { AGGREGATES, type Measure, testsOf } from './results';
import { functionsIn } from './traits';
import { ASSUMED_FACTS } from './value';

/** Compiles an aggregate expression of a window table. `input` is the context of the rows that are aggregated. */
export async function compileMeasure(input: Context, tree: SqlNode): Promise<Omit<Measure, 'name' | 'type'>> {
  const { statement } = input;
  const problems: PossibleProblem[] = [];
  const rows = { problems, factsOf: () => ASSUMED_FACTS };
  const output: Context = { ...input, rows, problems, catches: false, beforeAggregation: input };
  const { sql, heldTypes } = await unmixed(output, await compile(output, tree));

  const whole = statement.expand(sql);
  // Calculated apart from the CASE around it, `error` would fail for every window.
  const staysWhole = functionsIn(tree).includes('error');
  const aggregates: string[] = staysWhole ? [whole] : [];
  const overAggregates = (part: string): string => statement.readingFrom(AGGREGATES, part, aggregates);
  const around = staysWhole ? `${AGGREGATES}.a0` : overAggregates(sql);
  const tests = problems.map(({ when, guards, value, problem }) => ({
    when: overAggregates([when, ...guards].join(' AND ')),
    value: overAggregates(value),
    ...codeAndReason(problem),
  }));
  const hasProblem = problems.length > 0 ? anyOf(testsOf(statement, problems)) : undefined;
  if (aggregates.length === 0)
    return { sql: whole, heldTypes, around: `${AGGREGATES}.a0`, aggregates: [whole], tests: [] };
  return { sql: whole, heldTypes, around, aggregates, tests, hasProblem };
}
