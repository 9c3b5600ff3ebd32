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
import { cycleFinding, inOrder } from './order';

/** The mistakes that show in a pipeline's file alone, with no data. */
export async function lint(destination: Destination): Promise<Remark[]> {
  const { silver = {}, gold = {} } = destination.pipeline.definition;
  const tables = [
    { place: ['silver'], definition: silver },
    ...Object.entries(gold).map(([name, definition]) => ({ place: ['gold', name], definition })),
  ];
  const remarks: Remark[] = [];
  await withSession(async (session) => {
    for (const { place, definition } of tables) {
      for (const sql of sqlTextsIn(definition)) {
        const text = sql.isQuery ? queryOf({ sql: sql.text, destination }) : sql.text;
        const found = await lintSql(session, text, sql.isQuery);
        remarks.push(...found.map((remark) => ({ ...remark, place: [...place, ...sql.place] })));
      }
    }
  });
  for (const circle of (await inOrder(updatersOf(destination))).circles) {
    remarks.push({ place: [...(circle[0] as Updater).place, 'sql'], finding: cycleFinding(circle), isMistake: true });
  }
  return remarks;
}

async function lintSql(session: Session, text: string, isQuery: boolean): Promise<Omit<Remark, 'place'>[]> {
  let tree: Node;
  try {
    tree = await (isQuery ? statementTree(session, text) : expressionTree(session, text));
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    return [{ finding: { code: 'invalid_sql', args: { message: oneLine(error.message) } }, isMistake: true }];
  }
  const called = [...nodesOf(tree)]
    .filter((node) => node.class === 'FUNCTION' && calledBy(node) !== 'unnest')
    .map(calledBy);
  const known = called.length > 0 ? await functionNames(session) : [];
  const unknown = [...new Set(called)].filter((name) => !known.includes(name));
  const remarks = unknown.map((name): Omit<Remark, 'place'> => {
    const args = { name, suggestion: nearestTo(name, known) };
    return { word: name, finding: { code: 'unknown_function', args }, isMistake: true };
  });
  return !isQuery && seesOnlyItsBatch(tree) ? [...remarks, OVER_A_BATCH] : remarks;
}

let names: string[] | undefined;

async function functionNames(session: Session): Promise<string[]> {
  const query = 'SELECT list(DISTINCT function_name ORDER BY function_name) AS found FROM duckdb_functions()';
  names ??= (await session.row<{ found: string[] }>(query)).found;
  return names;
}
