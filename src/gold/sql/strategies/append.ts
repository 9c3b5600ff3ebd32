import type { Filter, Input } from '../inputs';
import { withoutRepeats } from '../plan/analysis';
import type { Calculation } from './calculation';

// The strategy "append", for an input of which each row gives its own rows of the result: through filters, expressions,
// UNION ALL and joins, ASOF too. The query runs over the new rows and what they match, and reads no old row of that input.
// Rows that the input has lost go through the query in the same way, and their result is deleted.

/** A smaller lookup table is read whole, which is cheaper than finding out which of its rows are needed. */
const SMALL_TABLE_BYTES = 512 << 10;

/** Returns false, having changed nothing, if the stored result of the lost rows cannot be calculated again. */
export async function append(calculation: Calculation, index: number): Promise<boolean> {
  const { analysis, inputs, hasProblems } = calculation.options;
  const input = inputs[index] as Input;
  const { added, removed } = input.changes;

  const filters = new Map<number, Filter[]>();
  for (const key of withoutRepeats(analysis.keys).filter(({ byInput }) => byInput.has(index))) {
    const large = [...key.byInput.keys()].filter(
      (other) =>
        other !== index && (inputs[other] as Input).bytes > SMALL_TABLE_BYTES && (filters.get(other)?.length ?? 0) < 2,
    );
    const values = large.length > 0 ? await calculation.valuesOf(key, [index]) : undefined;
    if (values) await calculation.addFilters(filters, key, values, large);
  }
  const apart = (analysis.rowByRow.get(index) ?? []).map(
    (other) => [other, (inputs[other] as Input).rowsOf(undefined)] as const,
  );
  const tablesWith = (rows: string | undefined): ReturnType<Calculation['tables']> =>
    calculation.tables(filters, new Map([...apart, [index, input.rowsOf(rows)]]));

  const lost = await tablesWith(removed);
  if (removed && !(await calculation.isRepeatable(lost))) return false;
  const mayHaveProblems = await calculation.count('added', await tablesWith(added), added ? 'rows' : 'only problems');
  // The other inputs' own problems are found on both sides, and so cancel out.
  if (removed || (inputs.length > 1 && (mayHaveProblems || hasProblems)))
    await calculation.count('removed', lost, removed ? 'rows' : 'only problems');
  calculation.markApplied([index]);
  return true;
}
