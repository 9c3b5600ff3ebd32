import type { Problem } from '../../findings/problems';
import type { SqlNode } from '../../query/references';
import type { Member } from '../fields/field';
import type { HasShown } from '../fields/reading';
import type { Statement } from './statement';
import { inputsText, type Operand, operandOf, type Value } from './value';

/** A way in which a row can cost a value. The conditions and the value are SQL over that row. */
export interface PossibleProblem {
  when: string;
  /** Further conditions, under which this part counts for the result, as a branch of a CASE does. */
  guards: readonly string[];
  value: string;
  problem: Problem;
}

/** The rows that an expression is calculated for: a batch, or those that one clause of a query sees. */
export interface RowSource {
  /** What is to be looked for in these rows. */
  problems: PossibleProblem[];
  /** The facts of a value that is calculated for these rows. */
  factsOf(site: string, members: readonly Member[], name?: string): HasShown;
}

/** A subquery, as it is to run. */
export interface Subquery {
  /** Its columns, as values over its rows. Empty if the binder could not tell. */
  columns: Operand[];
  /** The context of those values. */
  context: Context;
  /** Its SQL. With `columns`, which are calculated from its own, it gives those instead. */
  select(columns: readonly Operand[]): string;
}

/** Where an expression stands. Pipelines' expressions and SQL tables differ only in this. */
export interface Context {
  statement: Statement;
  rows: RowSource;
  /** Where this part's problems go. An enclosing CASE, say, collects them to add its condition. */
  problems: PossibleProblem[];
  /** Whether a calculation that fails gives null and a problem. Otherwise the statement fails. */
  catches: boolean;
  /** A join's condition must stay a plain comparison, so that DuckDB can use a hash or ASOF join. */
  isJoinCondition?: boolean;
  /** A window table can find the one window whose aggregate fails. A query cannot, so it avoids the failure. */
  leavesOutHugeNumbers?: boolean;
  /** The context of an aggregate's arguments, where that is another. */
  beforeAggregation?: Context;
  /** The value of a node that is no calculation here: a column, an alias, a group or a lambda's parameter. */
  resolve(node: SqlNode, context: Context): Promise<Value | undefined>;
  subquery(query: SqlNode): Promise<Subquery>;
}

/** Records a possible problem of `subject`. `when` is calculated from that value, so it can throw if the value can. */
export function report(context: Context, subject: Value, found: Omit<PossibleProblem, 'guards'>): void {
  context.problems.push({ ...found, when: neverFailing(context, subject, found.when), guards: [] });
}

/** SQL that is calculated from `subject`, in a form that can be run for every row. */
export function neverFailing({ catches, statement }: Context, subject: Value, sql: string): string {
  return catches && subject.mayFail ? statement.tried(sql) : `(${sql})`;
}

/** Runs an action, and holds back the problems that it finds, to be passed to `reportGuarded`. */
export async function holdingProblems<T>(
  context: Context,
  action: (inner: Context) => Promise<T>,
): Promise<[T, PossibleProblem[]]> {
  const problems: PossibleProblem[] = [];
  return [await action({ ...context, problems }), problems];
}

export function reportGuarded(context: Context, problems: readonly PossibleProblem[], guards: readonly string[]): void {
  for (const found of problems) context.problems.push({ ...found, guards: [...found.guards, ...guards] });
}

/** A value that is null, and a problem, where calculating it fails. */
export function caught(context: Context, value: Operand): Operand {
  const { catches, statement, problems } = context;
  if (!catches || !value.mayFail) return value;
  // A struct is never null itself, so this tells a failure from a null result.
  const when = `${statement.tried(`{v: ${value.sql}}`)} IS NULL`;
  problems.push({ when, guards: [], value: inputsText(value), problem: { code: 'calculation_failed', args: {} } });
  return { ...withSql(value, statement.tried(value.sql)), mayFail: false };
}

/** The same value, calculated by other SQL. */
export function withSql(value: Operand, sql: string): Operand {
  return { ...value, sql, field: value.field && operandOf(sql, value.type, [], value.field.name).field };
}
