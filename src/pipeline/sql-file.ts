import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

/** How a query can begin: with a comment, a parenthesis, or a keyword and what ends it. */
const START_OF_QUERY = /^\s*(--|\/\*|\(|(select|from|with|values|table|pivot|unpivot)[\s(*"'])/i;

/**
 * The file that a table's `sql` names, or undefined if it is a query. A query can end in `.sql` too, as
 * `FROM silver.sql` does.
 */
export function sqlFileOf(sql: string, folder: string): string | undefined {
  if (!/\.sql$/i.test(sql.trim())) return undefined;
  const file = resolve(folder, sql.trim().replaceAll('\\', '/'));
  return START_OF_QUERY.test(sql) && !existsSync(file) ? undefined : file;
}

/** A file's query. It is the same with any line ends, so that a checkout on Windows changes no table's definition. */
export function queryIn(text: string): string {
  return text.replace(/\r\n?/g, '\n').trimEnd();
}
