import { keepRows } from './parquet';
import { type Session, SqlError } from './session';
import { literal } from './sql';

/** Numbers the rows, or the groups, that `salvage` calculates. It starts at 0. */
export const ITEM = '_silt_item_number';

/**
 * Calculates an expression once for each of `count` items, and finds by halving those for which it fails. This is for
 * what TRY cannot hold or catch. Gives a table of `ITEM`, `_silt_value` and `_silt_error`.
 */
export async function salvage(
  session: Session,
  rows: string,
  count: number,
  expression: string,
  isAggregate: boolean,
): Promise<string> {
  const select = (first: number, end: number): string =>
    `SELECT ${ITEM}, ${expression} AS _silt_value, NULL::VARCHAR AS _silt_error FROM ${rows}
     WHERE ${ITEM} >= ${first} AND ${ITEM} < ${end} ${isAggregate ? `GROUP BY ${ITEM}` : ''}`;
  const results = await session.materialize(`${select(0, 0)} LIMIT 0`);

  async function calculate(first: number, end: number): Promise<void> {
    try {
      await session.run(`INSERT INTO ${results} ${select(first, end)}`);
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
      if (end - first > 1) {
        const middle = (first + end) >> 1;
        await calculate(first, middle);
        await calculate(middle, end);
        return;
      }
      const [reason = ''] = error.message.split('\n');
      await session.run(`INSERT INTO ${results} VALUES (${first}, NULL, ${literal(reason)})`);
    }
  }
  if (count > 0) await calculate(0, count);
  return results;
}

/** Keeps rows with `ITEM` for `salvage`. Rows that tie in `groupedBy` are one item. */
export async function numberedItems(
  session: Session,
  sql: string,
  width: number,
  groupedBy?: string,
): Promise<{ table: string; count: number }> {
  const number = groupedBy ? `dense_rank() OVER (ORDER BY ${groupedBy})` : 'row_number() OVER ()';
  const table = await keepRows(session, `SELECT *, ${number} - 1 AS ${ITEM} FROM (${sql})`, width);
  const { last } = await session.row<{ last: bigint | null }>(`SELECT max(${ITEM}) AS last FROM ${table}`);
  return { table, count: Number(last ?? -1) + 1 };
}
