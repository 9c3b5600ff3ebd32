import type { Rows } from '../delta/scan';
import { identifier } from '../engine/sql';
import type { PartitionDefinition } from '../pipeline/definition';
import { dataColumn, pathOf } from '../schema/columns';
import { cleanName } from '../schema/names';
import { FIRST_SECOND, LAST_SECOND } from '../schema/timestamps';
import type { Expressions } from './expressions';
import { computedPath, familyOf, nullColumn, type Projected, unchanged, withAdded } from './projection';

/** Microseconds since 1970 of a column's values, null where they are no time. Siblings count, so that one odd batch spoils nothing. */
export function microsOf(sql: Expressions, rows: Rows, label: string, name: string): string {
  const named = sql.column(rows, label, name);
  if (!rows.columns.includes(named)) return 'NULL::BIGINT';
  const parts = familyOf(rows, named).flatMap(({ name: member, type }) => {
    if (type === 'timestamp') return [`epoch_us(${identifier(member)})`];
    if (type !== 'date' && type !== 'string') return [];
    const micros = `epoch_us(TRY_CAST(${identifier(member)} AS TIMESTAMPTZ))`;
    return [`CASE WHEN ${micros} // 1000000 BETWEEN ${FIRST_SECOND} AND ${LAST_SECOND} THEN ${micros} END`];
  });
  if (parts.length > 0) return `coalesce(${parts})`;
  throw sql.error(
    `${label} needs a time, and "${name}" is ${named.type}. Declare it as a time in the schema, or add a column that converts it.`,
  );
}

/** The partition columns' values for some rows. */
export function partitionValues(
  sql: Expressions,
  rows: Rows,
  partitionBy: readonly PartitionDefinition[],
): Projected[] {
  return partitionBy.map((partition) => {
    if (typeof partition === 'string') {
      const column = sql.column(rows, 'partitionBy', partition);
      return rows.columns.includes(column) ? unchanged(column) : nullColumn(column);
    }
    // By way of a plain timestamp, which spares DuckDB its slow calendar code.
    const time = `make_timestamp(${microsOf(sql, rows, 'partitionBy', partition.day ?? (partition.hour as string))})`;
    const [type, value] =
      partition.day === undefined
        ? ['timestamp', `date_trunc('hour', ${time})::TIMESTAMPTZ`]
        : ['date', `${time}::DATE`];
    return { column: dataColumn(cleanName(partition.name), type, computedPath(partition.name)), sql: value };
  });
}

/** Adds the partition columns that are computed, and gives the paths (or for Silt's own columns, the names) of all of them. */
export function withPartitionColumns(
  sql: Expressions,
  rows: Rows,
  partitionBy: readonly PartitionDefinition[] = [],
): { rows: Rows; paths: string[] } {
  const values = partitionValues(sql, rows, partitionBy);
  const added = values.filter(({ column }) => !rows.columns.includes(column));
  const paths = values.map(({ column }) => pathOf(column) ?? column.name);
  return { rows: added.length === 0 ? rows : withAdded(rows, added), paths };
}
