import { scan } from '../delta/scan';
import { raiseLimit } from '../engine/instance';
import { withSession } from '../engine/session';
import type { Lake } from '../layers/lake';
import { asSubquery, findTable, withViews } from './catalog';
import { parseQuery, tablesIn } from './references';
import { type TextRows, textRows } from './text-rows';

/** Runs one SELECT over the lake's tables. The result can be read only inside `consume`. */
export function runQuery<T>(lake: Lake, sql: string, consume: (result: TextRows) => Promise<T>): Promise<T> {
  return withSession(async (session) => {
    // A result that is being read cannot be started again, so a query has all the memory from the start.
    await raiseLimit(Number.POSITIVE_INFINITY);
    const views = [];
    for (const reference of tablesIn(await parseQuery(session, sql))) {
      const table = await findTable(lake, reference);
      views.push({ ...reference, rows: await scan(session, table, (await table.refresh()).freeze()) });
    }
    return withViews(session, views, async () => consume(await textRows(session, asSubquery(sql))));
  });
}
