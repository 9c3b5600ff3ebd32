import { identifier } from '../../../engine/sql';
import type { SqlNode } from '../../../query/references';
import { calledFunctionName, childrenOf, columnNode, printSqlNode } from '../../../query/syntax';
import { foldCase } from '../../../schema/names';
import { argumentUse } from '../arguments';
import { compile, compileCondition } from '../compile';
import { type Context, caught } from '../context';
import { carried, read, unmixed } from '../operands';
import type { Operand, Value } from '../value';
import { ClauseRows } from './clause-rows';
import { inCommonType } from './common-type';
import { aliasOf, type Compilation, tablesOf } from './compilation';
import type { Scope } from './scope';

const NO_TABLE: SqlNode = { type: 'EMPTY', alias: '', sample: null };

/** Compiles a FROM. `left` is what stands before it in a join, whose columns a lateral subquery or `unnest` can read. */
export async function compileFrom(
  compilation: Compilation,
  from: SqlNode,
  scope: Scope,
  left: SqlNode = NO_TABLE,
): Promise<SqlNode> {
  const contextOver = (table: SqlNode): Context => new ClauseRows(compilation, scope, { from_table: table }).context();
  switch (from.type) {
    case 'JOIN':
      return compileJoin(compilation, from, scope);
    case 'SUBQUERY': {
      const subquery = from.subquery as SqlNode;
      const inner = left === NO_TABLE ? scope : scope.correlatedWith(await compilation.printFrom(left));
      const node = await compilation.query(subquery.node as SqlNode, inner);
      return { ...from, alias: from.alias || compilation.newAlias(), subquery: { ...subquery, node } };
    }
    case 'TABLE_FUNCTION':
      return { ...from, function: await tableFunction(compilation, contextOver(left), from.function as SqlNode) };
    case 'EXPRESSION_LIST': {
      const context = contextOver(left);
      const values: SqlNode[][] = [];
      for (const row of from.values as SqlNode[][]) values.push(await eachCompiled(compilation, context, row, unmixed));
      return { ...from, values };
    }
    case 'PIVOT': {
      const source = await compileFrom(compilation, from.source as SqlNode, scope, left);
      return compilePivot(compilation, { ...from, source }, contextOver(source));
    }
    default:
      return from;
  }
}

type AsOperand = (context: Context, value: Value) => Promise<Operand>;

async function eachCompiled(
  compilation: Compilation,
  context: Context,
  nodes: readonly SqlNode[],
  asOperand: AsOperand,
): Promise<SqlNode[]> {
  const results: SqlNode[] = [];
  for (const node of nodes) {
    const operand = caught(context, await asOperand(context, await compile(context, node)));
    results.push(compilation.node(operand.sql, node.alias));
  }
  return results;
}

async function tableFunction(compilation: Compilation, context: Context, call: SqlNode): Promise<SqlNode> {
  const values: Value[] = [];
  for (const child of childrenOf(call)) values.push(await compile(context, child));
  const children: SqlNode[] = [];
  for (const [index, child] of childrenOf(call).entries()) {
    const value = values[index] as Value;
    const use = argumentUse(calledFunctionName(call), index, values);
    const operand = await (use === 'carried'
      ? carried(context, value)
      : use === 'unmixed'
        ? unmixed(context, value)
        : read(context, value, use));
    // DuckDB takes `name = value` for a named argument, which must stay as it is written.
    children.push(child.class === 'COMPARISON' ? child : compilation.node(caught(context, operand).sql, child.alias));
  }
  return { ...call, children };
}

async function compilePivot(compilation: Compilation, pivot: SqlNode, context: Context): Promise<SqlNode> {
  const written = pivot.aggregates as SqlNode[];
  const aggregates = await eachCompiled(compilation, context, written, carried);
  // With several aggregates, a column is named after its aggregate as the pipeline wrote it.
  for (const [index, aggregate] of written.length > 1 ? aggregates.entries() : [])
    aggregate.alias ||= await printSqlNode(compilation.statement.session, written[index] as SqlNode);
  const pivots: SqlNode[] = [];
  for (const column of pivot.pivots as SqlNode[]) {
    const expressions = await eachCompiled(compilation, context, column.pivot_expressions as SqlNode[], unmixed);
    pivots.push({ ...column, pivot_expressions: expressions });
  }
  return { ...pivot, aggregates, pivots };
}

async function compileJoin(compilation: Compilation, written: SqlNode, scope: Scope): Promise<SqlNode> {
  const left = await compileFrom(compilation, written.left as SqlNode, scope);
  const right = await compileFrom(compilation, written.right as SqlNode, scope, left);
  let join: SqlNode = { ...written, left, right };
  for (const name of await sharedColumns(compilation, join, scope))
    join = await withCommonKey(compilation, join, scope, name);
  if (!join.condition) return join;

  const pairs = { ...join, join_type: 'INNER', ref_type: 'CROSS', condition: null };
  const rows = new ClauseRows(compilation, scope, { from_table: pairs });
  rows.isJoinCondition = true;
  const condition = await compileCondition(rows.context(), join.condition as SqlNode);
  return { ...join, condition: compilation.node(condition.sql) };
}

/** The columns of a USING, or of a NATURAL join. */
async function sharedColumns(compilation: Compilation, join: SqlNode, scope: Scope): Promise<string[]> {
  if (join.ref_type !== 'NATURAL') return join.using_columns as string[];
  const right = (await columnsOf(compilation, join.right as SqlNode, scope)).map(foldCase);
  return (await columnsOf(compilation, join.left as SqlNode, scope)).filter((name) => right.includes(foldCase(name)));
}

async function columnsOf(compilation: Compilation, table: SqlNode, scope: Scope): Promise<string[]> {
  const bound = await scope.bind(`SELECT * FROM ${await compilation.printFrom(table)}`);
  return bound?.columns.map(({ name }) => name) ?? [];
}

/** The join with a column of its USING in one type in every table that has it. */
async function withCommonKey(compilation: Compilation, join: SqlNode, scope: Scope, name: string): Promise<SqlNode> {
  const { statement } = compilation;
  const site = statement.nextSite();
  const keys = new Map<SqlNode, Operand>();
  for (const [index, table] of tablesOf(join).entries()) {
    if (!(await columnsOf(compilation, table, scope)).some((other) => foldCase(other) === foldCase(name))) continue;
    const key = await new ClauseRows(compilation, scope, { from_table: table }).column(
      columnNode(name),
      `${site}.${index}`,
    );
    if (key) keys.set(table, { ...(key as Operand), site: `${site}.${index}` });
  }
  const converted = await inCommonType(statement, [...keys.values()]);
  const replacements = new Map<SqlNode, SqlNode>();
  for (const [index, table] of converted ? [...keys.keys()].entries() : []) {
    const key = `${statement.expand(converted?.[index]?.sql as string)} AS ${identifier(name)}`;
    const query = await compilation.parse(`SELECT * REPLACE (${key}) FROM ${await compilation.printFrom(table)}`);
    replacements.set(table, await compilation.asTable(query, aliasOf(table)));
  }
  const replaced = (from: SqlNode): SqlNode =>
    from.type === 'JOIN'
      ? { ...from, left: replaced(from.left as SqlNode), right: replaced(from.right as SqlNode) }
      : (replacements.get(from) ?? from);
  return replaced(join);
}
