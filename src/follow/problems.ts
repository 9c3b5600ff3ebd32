import { type Column, column, findColumn } from '../delta/columns';
import { filesMatchingJoin, inGroups, type Rows, scan } from '../delta/files/scan';
import { stage } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import { isAllNull } from '../delta/statistics/skipping';
import type { DeltaTable } from '../delta/table';
import { withSession } from '../engine/session';
import { identifier, literal } from '../engine/sql';
import { type Problem, type ProblemCode, reasonOf } from '../findings/problems';
import { POSITION_COLUMNS } from '../schema/columns';
import { nullColumn, ownColumn, selectList } from './projection';

// The schema of a problems table, and the SQL that finds its rows. A problem is a value that could not be used, such as
// `n/a` in `price * 2`. Codes and reasons are in `findings/problems.ts`.

/** Finds one kind of problem in a row. `when`, `value` and `reason` are SQL over that row. */
export interface Test {
  when: string;
  value: string;
  reason: string;
  code: ProblemCode;
}

/** A test, the rows to run it on, and the name that the pipeline gives the tested expression. */
export interface Check extends Test {
  rows: Rows;
  expression: string;
}

export const PROBLEM_COLUMNS: readonly Column[] = [
  column('expression', 'string'),
  column('value', 'string'),
  column('reason', 'string'),
  ...POSITION_COLUMNS,
  column('window_start', 'timestamp'),
  column('window_end', 'timestamp'),
  column('window_group', 'string'),
  // Last, since a table from before this column gains it with its next commit. Its old rows have null.
  column('code', 'string'),
];

/** The columns that say what went wrong. The others say where. */
const DETAILS = ['expression', 'value', 'reason', 'code'];

/** The part of a `Test` that says which problem it finds. */
export function codeAndReason(problem: Problem): { code: ProblemCode; reason: string } {
  return { code: problem.code, reason: literal(reasonOf(problem)) };
}

/** SQL for the id of a problem's window and group. */
export const WINDOW_ID = "concat_ws('|', epoch_us(window_start), epoch_us(window_end), window_group)";

/** A query for the problems that some checks find. Checks on the same rows share one scan. */
export function problemsQuery(checks: readonly Check[]): string {
  const byRows = new Map<string, Check[]>();
  for (const check of checks) byRows.set(check.rows.sql, [...(byRows.get(check.rows.sql) ?? []), check]);
  const queries = [...byRows.values()].map((group) => {
    const { rows } = group[0] as Check;
    const position = POSITION_COLUMNS.map((own) => `${ownColumn(rows, own)} AS ${own.name}`);
    return `SELECT ${problemListOf(group)} AS _silt_cases, ${position} FROM (${rows.sql}) WHERE ${anyOf(group)}`;
  });
  return unnestProblems(queries);
}

export function anyOf(tests: readonly Test[]): string {
  return tests.map(({ when }) => `(${when})`).join(' OR ');
}

/** SQL for a list with one entry for each check: a struct if the row has that problem, and null otherwise. */
export function problemListOf(checks: readonly Omit<Check, 'rows'>[]): string {
  const cases = checks.map(({ when, expression, value, reason, code }) => {
    const codeSql = code ? literal(code) : 'NULL::VARCHAR';
    const details = `{'expression': ${literal(expression)}, 'value': ${value}, 'reason': ${reason}, 'code': ${codeSql}}`;
    return `CASE WHEN ${when} THEN ${details} END`;
  });
  return `[${cases.join(', ')}]`;
}

/**
 * A query with one row for each problem. Each of `queries` selects a `problemListOf` as `_silt_cases`, and may select
 * position and window columns.
 */
export function unnestProblems(queries: readonly string[]): string {
  const others = PROBLEM_COLUMNS.filter(({ name }) => !DETAILS.includes(name));
  const none = `SELECT ${selectList(others.map(nullColumn))} WHERE false`;
  const all = [none, ...queries].map((query) => `(${query})`).join(' UNION ALL BY NAME ');
  const details = DETAILS.map((name) => `_silt_case['${name}']::VARCHAR AS ${identifier(name)}`);
  return `SELECT ${details}, * EXCLUDE (_silt_case, _silt_cases)
    FROM (SELECT *, unnest(_silt_cases) AS _silt_case FROM (${all})) WHERE _silt_case IS NOT NULL`;
}

/** Rewrites the files of a problems table that have rows of these windows, leaving those rows out. Commits nothing. */
export function withoutWindows(
  table: DeltaTable,
  version: TableVersion,
  windows: readonly string[],
): Promise<{ adds: Add[]; removes: Add[] }> {
  const isWithdrawn = `window_start IS NOT NULL AND ${WINDOW_ID} IN (${windows.map(literal)})`;
  return withSession(async (session) => {
    const adds: Add[] = [];
    const removes: Add[] = [];
    for (const files of inGroups(filesWithWindows(version))) {
      await session.freeingFiles(async () => {
        const affected = await filesMatchingJoin(session, table, { ...version, files }, `WHERE ${isWithdrawn}`);
        const { sql, columns } = await scan(session, table, { ...version, files: affected });
        adds.push(...(await stage(session, table, { columns, sql: `FROM (${sql}) WHERE NOT (${isWithdrawn})` })));
        removes.push(...affected);
      });
    }
    return { adds, removes };
  });
}

export function filesWithWindows({ files, columns }: TableVersion): Add[] {
  const start = findColumn(columns, 'window_start');
  return files.filter((file) => start && !isAllNull(file, start));
}
