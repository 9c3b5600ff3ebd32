import type { SqlNode } from '../../../query/references';
import { foldCase } from '../../../schema/names';
import type { Operand } from '../value';
import { resultOf } from './clause-rows';
import { inCommonType } from './common-type';
import type { Compilation } from './compilation';
import type { Scope } from './scope';
import { compileSelect } from './select';

// Compiles a whole query: its WITH, and then its SELECT or its UNION. `../compile.ts` does the expressions in them.

const NO_CTES = { map: [] };

export async function compileQuery(compilation: Compilation, query: SqlNode, outer: Scope): Promise<SqlNode> {
  const ctes: SqlNode[] = [];
  let scope = outer;
  for (const cte of (query.cte_map as SqlNode).map as SqlNode[]) {
    const compiled = await compileCte(compilation, cte, scope);
    ctes.push(compiled);
    const clause = await withClause(compilation, compiled);
    scope = scope.withCommonTables(() => clause);
  }
  const body = { ...query, cte_map: NO_CTES };
  let compiled: SqlNode = body;
  if (query.type === 'SELECT_NODE') compiled = await compileSelect(compilation, body, scope);
  if (query.type === 'SET_OPERATION_NODE') compiled = await compileSetOperation(compilation, body, scope);
  return { ...compiled, cte_map: { map: ctes } };
}

async function withClause(compilation: Compilation, cte: SqlNode): Promise<string> {
  const sql = await compilation.print(await compilation.select({ cte_map: { map: [cte] } }));
  return sql.slice(0, -'SELECT *'.length);
}

async function compileCte(compilation: Compilation, cte: SqlNode, scope: Scope): Promise<SqlNode> {
  const value = cte.value as SqlNode;
  const query = (value.query as SqlNode).node as SqlNode;
  const defining = (node: SqlNode): SqlNode => ({
    ...cte,
    value: { ...value, query: { ...(value.query as SqlNode), node } },
  });
  if (query.type !== 'RECURSIVE_CTE_NODE') return defining(await compileQuery(compilation, query, scope));

  // The first half gives the types. The second half's problems are looked for in the whole.
  const left = await compileQuery(compilation, query.left as SqlNode, scope);
  let clause = await withClause(compilation, defining(left));
  const right = await compileQuery(
    compilation,
    query.right as SqlNode,
    scope.withCommonTables(() => clause),
  );
  const whole = defining({ ...query, left, right });
  clause = await withClause(compilation, whole);
  return whole;
}

async function compileSetOperation(compilation: Compilation, query: SqlNode, scope: Scope): Promise<SqlNode> {
  const modifiers = query.modifiers as SqlNode[];
  if (modifiers.some(({ type }) => type === 'ORDER_MODIFIER')) {
    // Its ORDER BY is then that of an ordinary SELECT.
    const from = await compilation.asTable({ ...query, modifiers: [] }, '');
    return compileSelect(compilation, await compilation.select({ from_table: from, modifiers }), scope);
  }
  const sides = [
    await compileQuery(compilation, query.left as SqlNode, scope),
    await compileQuery(compilation, query.right as SqlNode, scope),
  ] as const;
  const left = await resultOf(compilation, sides[0], scope);
  const right = await resultOf(compilation, sides[1], scope);
  const [leftColumns, rightColumns] = [[...left.columns], [...right.columns]];
  let isConverted = false;
  for (const [index, name] of left.names.entries()) {
    const at = query.setop_type === 'UNION_BY_NAME' ? right.names.map(foldCase).indexOf(foldCase(name)) : index;
    const pair = [left.columns[index], right.columns[at]];
    const converted = pair[1] && (await inCommonType(compilation.statement, pair as Operand[]));
    if (!converted) continue;
    [leftColumns[index], rightColumns[at]] = converted as [Operand, Operand];
    isConverted = true;
  }
  if (!isConverted) return { ...query, left: sides[0], right: sides[1] };
  return {
    ...query,
    left: await compilation.parse(left.select(leftColumns)),
    right: await compilation.parse(right.select(rightColumns)),
  };
}
