import { filesThatMayHold } from '../../delta/files/delete-rows';
import type { Rows } from '../../delta/files/scan';
import type { TableVersion } from '../../delta/snapshot';
import type { DeltaTable } from '../../delta/table';
import { identifier } from '../../engine/sql';
import { gatherRows } from '../../follow/gather';
import type { Revision } from '../../follow/row-definition';
import { positionDigest } from '../../follow/source-changes';
import type { Expressions } from '../../follow/sql/expressions';
import type { WindowDefinition } from '../../pipeline/definition';
import { ITEM_INDEX, POSITION_COLUMNS, roleOf } from '../../schema/columns';
import { withTime } from './input';
import { TIME } from './watermark';

/**
 * Those of some lost or updated rows that belong in the late table. The watermark has moved on since they came, so a row
 * is late if the late table has it, or has the row that it replaces. `timed` has the column `TIME`.
 */
export function divertedBefore(
  sql: Expressions,
  timed: Rows,
  { lost }: Revision,
  late: { table: DeltaTable; version: TableVersion; window: WindowDefinition },
): Promise<Rows> {
  const { session } = sql;
  const { table, version, window } = late;
  const position = positionDigest(lost);
  return sql.unchecked(async () => {
    const isInBoth = (name: string): boolean =>
      [lost, version].every(({ columns }) => columns.some((column) => column.name === name));
    const skipBy = POSITION_COLUMNS.filter(({ name }) => isInBoth(name));
    const files = await filesThatMayHold(session, version, `(${lost.sql})`, skipBy);
    const where = async (rows: Rows): Promise<string> =>
      `${positionDigest(rows)} IN (SELECT ${position} FROM (${lost.sql}))`;
    const stored = await withTime(sql, await gatherRows(session, table, { ...version, files }, { where }), window);

    // Rows with the same position and time share a verdict. The items of a list differ in their indexes.
    const indexes = lost.columns.filter((column) => roleOf(column) === ITEM_INDEX).map(({ name }) => identifier(name));
    const identity = `to_json(row(${[`hex(${position})`, ...indexes]}))::VARCHAR`;
    const wereLate = `SELECT ${identity} FROM (SELECT *, ${position} AS _silt_position FROM (${(await withTime(sql, lost, window)).sql}))
      SEMI JOIN (SELECT ${positionDigest(stored)} AS _silt_position, ${TIME} FROM (${stored.sql})) USING (_silt_position, ${TIME})`;
    return { columns: timed.columns, sql: `FROM (${timed.sql}) WHERE ${TIME} IS NULL OR ${identity} IN (${wereLate})` };
  });
}
