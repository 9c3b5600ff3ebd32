import type { Column } from '../../../delta/columns';
import { loadFunctions } from '../../../engine/functions';
import type { Session } from '../../../engine/session';
import type { Finding } from '../../../findings/finding';
import { clockIn, functionsIn, volatileIn } from '../../../follow/sql/traits';
import type { TableReference } from '../../../lake/find-table';
import type { SqlNode } from '../../../query/references';
import { foldCase } from '../../../schema/names';
import { type Analysis, analyse, selectsIn } from './analysis';
import { relationOf } from './relations';
import { type Split, splitAt } from './totals';
import { inputsIn, prepareQuery } from './tree';

// Chooses how a SQL table is kept up to date, from its syntax tree and its inputs' columns alone. No key that a user
// declares has a say.

export interface Plan {
  /** Each mention of a table in the query. */
  inputs: TableReference[];
  /** With `split`, this is about the rows that go into the totals. Otherwise it is about the whole query. */
  analysis: Analysis;
  split?: Split;
  /** The tables, such as `silver.rates`, of which any change makes the whole query run again. */
  readWhole: string[];
  mode: 'incremental' | 'full';
  /** Why the table is refreshed in full: always, or when one of `readWhole` changes. */
  reason?: Finding;
}

/** What a table has found out about its plan by running it. They are kept among its binding's facts. */
export const TOTALS_NOT_STORABLE = 'plan:totals-not-storable';
export const NOT_REPEATABLE = 'plan:not-repeatable';

export function tableNameOf({ layer, name }: TableReference): string {
  return `${layer}.${foldCase(name)}`;
}

export async function planQuery(
  session: Session,
  written: SqlNode,
  columnsOf: (table: TableReference) => readonly Column[],
  facts: ReadonlySet<string> = new Set(),
): Promise<Plan> {
  await loadFunctions(session, functionsIn(written));
  const { tree, inputs } = await prepareQuery(session, written);
  const schemas = inputs.map(columnsOf);
  const whole = analyse(tree, schemas);
  const tables = [...new Set(inputs.map(tableNameOf))];
  const full = (reason: Finding): Plan => ({ inputs, analysis: whole, readWhole: tables, mode: 'full', reason });

  const clock = clockIn(tree);
  const volatile = volatileIn(tree);
  if (clock) return full({ code: 'full_refresh_for_clock', args: { construct: clock } });
  if (volatile) return full({ code: 'full_refresh_for_volatile', args: { construct: volatile } });
  if (facts.has(NOT_REPEATABLE)) return full({ code: 'full_refresh_for_ties', args: {} });

  let best = planWith(inputs, whole);
  for (const select of facts.has(TOTALS_NOT_STORABLE) ? [] : selectsIn(relationOf(tree, schemas))) {
    if (
      inputs.length === 0 ||
      inputsIn(select.node.from_table).length + inputsIn(select.node.where_clause).length < inputs.length
    )
      continue;
    const split = await splitAt(session, tree, select);
    const plan = split && planWith(inputs, analyse(split.ungrouped, schemas), split);
    // Totals read no old input, so they win a draw. Of two places to split, the outer one has the fewer groups.
    if (plan?.mode === 'incremental' && plan.readWhole.length < best.readWhole.length + (best.split ? 0 : 1))
      best = plan;
  }
  return best;
}

/** Whether a change of an input can be followed without calculating everything again. */
export function canFollow({ rowByRow, keys, tieBreaker }: Analysis, input: number): boolean {
  return (
    rowByRow.has(input) ||
    keys.some(({ byInput, column }) => byInput.has(input) && (column !== undefined || !tieBreaker))
  );
}

function planWith(inputs: TableReference[], found: Analysis, split?: Split): Plan {
  // The rows that go into totals are not stored, so none can be looked up.
  const analysis = split ? { ...found, keys: found.keys.filter(({ column }) => column === undefined) } : found;
  const stuck = [...inputs.keys()].filter((input) => !canFollow(analysis, input));
  const readWhole = [...new Set(stuck.map((input) => tableNameOf(inputs[input] as TableReference)))];
  const mode = inputs.every((input) => readWhole.includes(tableNameOf(input))) ? 'full' : 'incremental';
  const [first] = stuck;
  if (first === undefined) return { inputs, analysis, split, readWhole, mode: 'incremental' };

  const { layer, name } = inputs[first] as TableReference;
  const hasHiddenKey = analysis.keys.some(({ byInput }) => byInput.has(first));
  const construct = (hasHiddenKey ? analysis.tieBreaker : analysis.obstacles.get(first)) ?? 'the query';
  const args = { construct, input: `${layer}.${name}`, isAlways: mode === 'full' };
  return {
    inputs,
    analysis,
    split,
    readWhole,
    mode,
    reason: { code: hasHiddenKey ? 'full_refresh_for_hidden_key' : 'full_refresh_for_construct', args },
  };
}
