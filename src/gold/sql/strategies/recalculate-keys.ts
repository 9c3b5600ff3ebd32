import type { Rows } from '../../../delta/files/scan';
import type { Filter, Input } from '../inputs';
import { sinceEarliest } from '../key-filters';
import { withoutRepeats } from '../plan/analysis';
import type { Calculation } from './calculation';

// The strategy "recalculate keys", for whatever one key splits up: window functions, top N, aggregates that cannot be
// merged, or a changed row of a lookup table. The query runs over all rows of the keys that have changed, and of no others.
// What it gives takes the place of those keys' stored rows.

/** Each further key narrows the rows a little more, and costs a few statements. */
const MOST_KEYS = 3;

/** Returns false, having changed nothing, if no key serves all of these inputs. */
export async function recalculateKeys(calculation: Calculation, changed: readonly number[]): Promise<boolean> {
  const { analysis, inputs, stored, hasProblems } = calculation.options;
  const serving = analysis.keys.filter(({ byInput }) => changed.every((input) => byInput.has(input)));
  // Once this step has changed the result, the stored rows are no longer what the new ones take the place of.
  const isStoredCurrent = calculation.changes.added.length + calculation.changes.removed.length === 0;
  const shown = serving.filter(({ column }) => column !== undefined && isStoredCurrent && stored?.keyOf(column));
  const keys = shown.length > 0 ? shown : serving;

  const filters = new Map<number, Filter[]>();
  const storedFilters: Filter[] = [];
  for (const key of withoutRepeats(keys).slice(0, MOST_KEYS)) {
    const storedKey = shown.length > 0 ? stored?.keyOf(key.column as string) : undefined;
    const values = await calculation.valuesOf(key, changed, storedKey);
    if (!values) continue;
    await calculation.addFilters(filters, key, values);
    if (storedKey) storedFilters.push(await values.filterFor(storedKey));
  }
  if (filters.size === 0) return false;
  if (shown.length === 0) await narrowToLaterFacts(calculation, changed, filters);

  const readsStored = stored && storedFilters.length > 0;
  const before = !readsStored || hasProblems ? await calculation.tables(filters) : undefined;
  if (!readsStored && before && !(await calculation.isRepeatable(before))) return false;
  const after = new Map<number, Rows>();
  for (const input of changed) after.set(input, await (inputs[input] as Input).rows('after', filters.get(input)));
  await calculation.count('added', await calculation.tables(filters, after));
  if (before) await calculation.count('removed', before, readsStored ? 'only problems' : 'rows');
  if (readsStored) calculation.changes.removed.push(await stored.rows(storedFilters));
  calculation.markApplied(changed);
  return true;
}

/** A new exchange rate changes only the orders from its own time on. */
async function narrowToLaterFacts(
  calculation: Calculation,
  changed: readonly number[],
  filters: Map<number, Filter[]>,
): Promise<void> {
  const { sql, analysis, inputs } = calculation.options;
  const { times } = analysis.asofJoins.find(({ lookup }) => changed.length === 1 && changed[0] === lookup) ?? {};
  if (!times || !analysis.rowByRow.has(times.fact.input)) return;
  const [facts, lookup] = [inputs[times.fact.input] as Input, inputs[times.lookup.input] as Input];
  const filter = await sinceEarliest(
    sql,
    { columns: facts.columns, expression: times.fact.expression },
    lookup.changedRows,
    times.lookup.expression,
  );
  if (filter) filters.set(times.fact.input, [...(filters.get(times.fact.input) ?? []), filter]);
}
