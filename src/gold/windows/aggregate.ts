import { type Column, castForDelta, column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { evaluateByBisection, ITEM_NUMBER, numberedItems } from '../../engine/salvage';
import { type Session, SqlError } from '../../engine/session';
import { identifier, literal } from '../../engine/sql';
import { type Check, problemListOf, unnestProblems } from '../../follow/problems';
import { computedPath, type ProjectedColumn, selectList } from '../../follow/projection';
import { AGGREGATES, CALCULATION_FAILS, type Measure, stored } from '../../follow/sql/results';
import { dataColumn, withHeldTypes } from '../../schema/columns';
import { cleanName } from '../../schema/names';
import { groupKey } from './shapes';

// The GROUP BY that computes a window table's measures.

export const START = column('window_start', 'timestamp');
export const END = column('window_end', 'timestamp');

/** A batch of source rows with their event time and group keys, and the measures to compute over them. */
export interface WindowInput {
  rows: Rows;
  groups: Column[];
  measures: Measure[];
}

export function windowColumns({ groups, measures }: WindowInput): Column[] {
  const measured = measures.map(({ name, sql, type, heldTypes }) =>
    withHeldTypes(dataColumn(cleanName(name), castForDelta(sql, type).type, computedPath(name)), heldTypes),
  );
  return [START, END, ...groups, ...measured];
}

/** SQL for a window's group as JSON, which is how the problems table identifies it. */
export function groupText(groups: readonly Column[]): string {
  const members = groups.map(({ name }) => `${literal(name)}, ${identifier(name)}`);
  return groups.length === 0 ? 'NULL::VARCHAR' : `json_object(${members.join(', ')})::VARCHAR`;
}

/** Windows with their measures, and a query for the problems of those measures if there may be any. */
export interface CalculatedWindows {
  windows: Rows;
  problems?: string;
}

/** Aggregates the rows of `from`, which have `_silt_start` and `_silt_end`, into a temporary table. */
export async function calculateWindows(session: Session, input: WindowInput, from: string): Promise<CalculatedWindows> {
  try {
    const { columns, sql } = aggregated(input, from);
    return { windows: { columns, sql: `FROM ${await session.materialize(sql)}` } };
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    return aggregatedIsolatingFailures(session, input, from);
  }
}

/** One failing value fails the whole query. */
function aggregated(input: WindowInput, from: string): Rows {
  const values = input.measures.map(({ sql, type, hasProblem }) => {
    const { sql: value, unstorable } = stored(sql, type);
    const fails = [hasProblem, unstorable?.when].filter(Boolean).join(' OR ');
    return fails ? `CASE WHEN ${fails} THEN error('A measure has a problem.') ELSE ${value} END` : value;
  });
  const grouping = groupingOf(input);
  const sql = `SELECT ${selectList(projected(input, values))} FROM (${from}) GROUP BY ${grouping} ORDER BY ${grouping}`;
  return { columns: windowColumns(input), sql };
}

/**
 * The slow fallback for `aggregated`. A measure that fails for a window is null there, and gives a row of `problems`.
 */
async function aggregatedIsolatingFailures(
  session: Session,
  input: WindowInput,
  from: string,
): Promise<CalculatedWindows> {
  const grouping = groupingOf(input);
  const { table, count } = await numberedItems(session, from, input.rows.columns.length, grouping);
  const joins = [await session.materialize(`SELECT DISTINCT ${ITEM_NUMBER}, ${grouping} FROM ${table}`)];
  const values: string[] = [];
  const checks: Omit<Check, 'rows'>[] = [];

  for (const [index, measure] of input.measures.entries()) {
    const members = measure.aggregates.map((aggregate, at) => `a${at}: ${aggregate}`);
    const results = await evaluateByBisection(session, table, count, `{${members.join(', ')}}`, true);
    const value = `_silt_measure_${index}`;
    const error = `_silt_failure_${index}`;
    const reason = `coalesce(_silt_error, CASE WHEN TRY({v: ${measure.around}}) IS NULL THEN ${literal(CALCULATION_FAILS)} END)`;
    // DuckDB moves the cast of a stored struct's member into the scan, where TRY does not catch it.
    const repacked = measure.aggregates.map((_, at) => `a${at}: _silt_value.a${at}`);
    const found = measure.tests.map((test, at) => ({ ...test, column: `_silt_found_${index}_${at}` }));
    const foundValues = found.map((test) => `, TRY(CASE WHEN ${test.when} THEN ${test.value} END) AS ${test.column}`);
    joins.push(`JOIN (
      SELECT ${ITEM_NUMBER}, CASE WHEN _silt_error IS NULL THEN TRY(${measure.around}) END AS ${value}, ${reason} AS ${error} ${foundValues.join('')}
      FROM (SELECT *, {${repacked.join(', ')}} AS ${AGGREGATES} FROM ${results})) USING (${ITEM_NUMBER})`);
    const { sql, unstorable } = stored(value, measure.type);
    values.push(sql);
    checks.push({
      expression: measure.name,
      when: `${error} IS NOT NULL`,
      value: 'NULL::VARCHAR',
      code: 'calculation_failed',
      reason: error,
    });
    for (const { column: foundValue, code, reason: why } of found)
      checks.push({
        expression: measure.name,
        when: `${foundValue} IS NOT NULL`,
        value: foundValue,
        code,
        reason: why,
      });
    if (unstorable) checks.push({ ...unstorable, expression: measure.name });
  }

  const all = await session.materialize(
    `SELECT ${selectList(projected(input, values))}, ${problemListOf(checks)} AS _silt_cases FROM ${joins.join(' ')} ORDER BY ${ITEM_NUMBER}`,
  );
  const problems = unnestProblems([
    `SELECT _silt_cases, window_start, window_end, ${groupText(input.groups)} AS window_group FROM ${all}`,
  ]);
  return { windows: { columns: windowColumns(input), sql: `FROM ${all}` }, problems };
}

function groupingOf({ groups }: WindowInput): string {
  return ['_silt_start', '_silt_end', ...groups.map((_, index) => groupKey(index))].join(', ');
}

function projected(input: WindowInput, measured: readonly string[]): ProjectedColumn[] {
  const keys = input.groups.map((_, index) => groupKey(index));
  const values = ['make_timestamptz(_silt_start)', 'make_timestamptz(_silt_end)', ...keys, ...measured];
  return windowColumns(input).map((windowColumn, index) => ({ column: windowColumn, sql: values[index] as string }));
}
