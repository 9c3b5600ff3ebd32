import { append } from './append';
import type { Calculation } from './calculation';
import { recalculateKeys } from './recalculate-keys';

/** Follows every input's changes with the cheapest strategy that is proved for it. Returns false if one has none. */
export async function followChanges(calculation: Calculation): Promise<boolean> {
  const { analysis, inputs } = calculation.options;
  const changed = [...inputs.keys()].filter((index) => inputs[index]?.hasChanged);
  // With ties, a lost row's result cannot be calculated again, and must be found by its key.
  const appends = (index: number): boolean =>
    analysis.rowByRow.has(index) && !(analysis.tieBreaker && inputs[index]?.changes.removed);
  const byKey = changed.filter((index) => !appends(index));

  // Lookup tables go first, while the stored rows are still those of the old facts.
  if (byKey.length > 0 && !(await recalculateKeys(calculation, byKey))) {
    if (byKey.length === 1) return false;
    for (const index of byKey) if (!(await recalculateKeys(calculation, [index]))) return false;
  }
  for (const index of changed.filter(appends)) if (!(await append(calculation, index))) return false;
  return true;
}
