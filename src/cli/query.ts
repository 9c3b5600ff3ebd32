import { Lake } from '../lake/lake';
import { runQuery } from '../query/run';
import { type Format, printRows } from './formats';

export async function query(
  sql: string,
  options: { lake: string; format: Format; asOf?: number | Date },
): Promise<void> {
  const lake = await Lake.openExisting(options.lake, process.env);
  await runQuery(lake, sql, (result) => printRows(result, options.format), options);
}
