import type { Calculation } from './calculation';

// The strategy "full", for all else. The whole query runs, and only the rows that differ from the stored ones are written.
// So the tables that read this one still get only what has changed.

/** `storedProblems` is a query for all problems that the table has. */
export async function refreshInFull(calculation: Calculation, storedProblems: string | undefined): Promise<void> {
  const { inputs, stored, problems } = calculation.options;
  calculation.changes.added.length = 0;
  calculation.changes.removed.length = 0;
  problems.added.length = 0;
  problems.removed.splice(0, problems.removed.length, ...(storedProblems ? [storedProblems] : []));
  calculation.markApplied(inputs.keys());
  await calculation.count('added', await calculation.tables());
  if (stored) calculation.changes.removed.push(await stored.rows([]));
}
