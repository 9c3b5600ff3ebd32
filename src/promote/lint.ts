import { type Session, SqlError, withSession } from '../engine/session';
import { oneLine } from '../follow/sql/expressions';
import { OVER_A_BATCH, seesOnlyItsBatch } from '../follow/sql/traits';
import { queryOf } from '../gold/sql/sql-table';
import type { Remark } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import { sqlTextsIn } from '../pipeline/sql-texts';
import { type Node, nodesOf } from '../query/references';
import { calledBy, expressionTree, statementTree } from '../query/syntax';
import { nearestTo } from '../text';
import { type Updater, updatersOf } from './followers';
import { cycleFinding, inDependencyOrder } from './order';

/** The mistakes that show in a pipeline's file alone, with no data. */
export async function lint(destination: Destination): Promise<Remark[]> {
  const { silver = {}, gold = {} } = destination.pipeline.definition;
  const tables = [
    { place: ['silver'], definition: silver },
    ...Object.entries(gold).map(([name, definition]) => ({ place: ['gold', name], definition })),
  ];
  const findings: Remark[] = [];
  await withSession(async (session) => {
    for (const { place, definition } of tables) {
      for (const sql of sqlTextsIn(definition)) {
        const text = sql.isQuery ? queryOf({ sql: sql.text, destination }) : sql.text;
        const found = await lintSql(session, text, sql.isQuery);
        findings.push(...found.map((finding) => ({ ...finding, place: [...place, ...sql.place] })));
      }
    }
  });
  for (const cycle of (await inDependencyOrder(updatersOf(destination))).cycles) {
    findings.push({ place: [...(cycle[0] as Updater).place, 'sql'], finding: cycleFinding(cycle), isMistake: true });
  }
  return findings;
}

async function lintSql(session: Session, text: string, isQuery: boolean): Promise<Omit<Remark, 'place'>[]> {
  let tree: Node;
  try {
    tree = await (isQuery ? statementTree(session, text) : expressionTree(session, text));
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    return [{ finding: { code: 'invalid_sql', args: { message: oneLine(error.message) } }, isMistake: true }];
  }
  // `unnest` is part of DuckDB's syntax in a SELECT list, so it is not looked up among the functions.
  const called = [...nodesOf(tree)]
    .filter((node) => node.class === 'FUNCTION' && calledBy(node) !== 'unnest')
    .map(calledBy);
  const known = called.length > 0 ? await functionNames(session) : [];
  const unknown = [...new Set(called)].filter((name) => !known.includes(name));
  const findings = unknown.map((name): Omit<Remark, 'place'> => {
    const args = { name, suggestion: nearestTo(name, known) };
    return { word: name, finding: { code: 'unknown_function', args }, isMistake: true };
  });
  return !isQuery && seesOnlyItsBatch(tree) ? [...findings, OVER_A_BATCH] : findings;
}

let cachedFunctionNames: string[] | undefined;

async function functionNames(session: Session): Promise<string[]> {
  const query = 'SELECT list(DISTINCT function_name ORDER BY function_name) AS found FROM duckdb_functions()';
  cachedFunctionNames ??= (await session.row<{ found: string[] }>(query)).found;
  return cachedFunctionNames;
}
