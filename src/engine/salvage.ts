import { materializeRows } from './parquet';
import { type Session, SqlError } from './session';
import { literal } from './sql';

/** The column that numbers the items, from 0. An item is a row, or a group if the expression is an aggregate. */
export const ITEM_NUMBER = '_silt_item_number';

/**
 * Evaluates an expression for each of `count` items, and bisects to find the items for which it fails. This is the
 * fallback for expressions that TRY does not accept, such as aggregates, and errors that it does not catch. Gives a
 * table with the item number, `_silt_value` and `_silt_error`.
 */
export async function evaluateByBisection(
  session: Session,
  rows: string,
  count: number,
  expression: string,
  isAggregate: boolean,
): Promise<string> {
  const select = (first: number, end: number): string =>
    `SELECT ${ITEM_NUMBER}, ${expression} AS _silt_value, NULL::VARCHAR AS _silt_error FROM ${rows}
     WHERE ${ITEM_NUMBER} >= ${first} AND ${ITEM_NUMBER} < ${end} ${isAggregate ? `GROUP BY ${ITEM_NUMBER}` : ''}`;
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

/** Materializes rows with their item number. Rows with equal values of `groupedBy` are one item. */
export async function numberedItems(
  session: Session,
  sql: string,
  width: number,
  groupedBy?: string,
): Promise<{ table: string; count: number }> {
  const number = groupedBy ? `dense_rank() OVER (ORDER BY ${groupedBy})` : 'row_number() OVER ()';
  const table = await materializeRows(session, `SELECT *, ${number} - 1 AS ${ITEM_NUMBER} FROM (${sql})`, width);
  const { last } = await session.row<{ last: bigint | null }>(`SELECT max(${ITEM_NUMBER}) AS last FROM ${table}`);
  return { table, count: Number(last ?? -1) + 1 };
}
