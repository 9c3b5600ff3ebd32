import { materializeRows } from '../../engine/parquet';
import type { Session } from '../../engine/session';
import { identifier } from '../../engine/sql';
import { type Column, findColumn } from '../columns';
import type { PartitionValues } from '../log/actions';
import type { Rows } from './scan';

export const NULL_PARTITION = '__HIVE_DEFAULT_PARTITION__';
export const PARTITION_NUMBER = '_silt_partition';

/**
 * DuckDB holds buffers for each partition that it is writing, so a batch has at most this many partitions, and about
 * this many columns across all of them.
 */
const [BATCH_PARTITIONS, BATCH_COLUMNS] = [32, 1000];

/**
 * Calls `write` with the rows of a few partitions at a time. Each batch is a query with the extra column
 * `PARTITION_NUMBER`, which is an index into `partitions`.
 */
export async function inPartitionBatches(
  session: Session,
  rows: Rows,
  partitionColumns: readonly string[],
  write: (batch: string, partitions: readonly PartitionValues[]) => Promise<void>,
): Promise<void> {
  const columns = partitionColumns.map((name) => findColumn(rows.columns, name) as Column);
  const keys = columns.map((_, index) => `_silt_key_${index}`);
  const typed = columns.map((column, index) => `${keyOf(column)} AS ${keys[index]}`);
  const keyed = `SELECT *, ${typed.join(', ')} FROM (${rows.sql})`;
  const numbers = await session.materialize(
    `SELECT *, row_number() OVER (ORDER BY ${keys}) - 1 AS ${PARTITION_NUMBER} FROM (SELECT DISTINCT ${keys} FROM (${keyed}))`,
  );
  const texts = columns.map((column, index) => serialized(keys[index] as string, column));
  const found = await session.rows<{ texts: (string | null)[] }>(
    `SELECT [${texts}] AS texts FROM ${numbers} ORDER BY ${PARTITION_NUMBER}`,
  );
  const partitions = found.map((row) =>
    Object.fromEntries(columns.map(({ name }, index) => [name, row.texts[index] ?? null])),
  );

  if (partitions.length <= 1) return write(`SELECT *, 0 AS ${PARTITION_NUMBER} FROM (${rows.sql})`, partitions);
  const match = keys.map((key) => `r.${key} IS NOT DISTINCT FROM n.${key}`).join(' AND ');
  const numbered = `SELECT r.*, n.${PARTITION_NUMBER} FROM (${keyed}) r JOIN ${numbers} n ON ${match}`;
  const batch = Math.min(BATCH_PARTITIONS, Math.ceil(BATCH_COLUMNS / rows.columns.length));
  if (partitions.length <= batch) return write(numbered, partitions);

  const wanted = [...rows.columns.map(({ name }) => identifier(name)), PARTITION_NUMBER];
  const sorted = await materializeRows(
    session,
    `SELECT ${wanted} FROM (${numbered}) ORDER BY ${PARTITION_NUMBER}`,
    wanted.length,
  );
  for (let first = 0; first < partitions.length; first += batch) {
    await write(
      `SELECT * FROM ${sorted} WHERE ${PARTITION_NUMBER} BETWEEN ${first} AND ${first + batch - 1}`,
      partitions,
    );
  }
}

/** Delta cannot tell an empty partition value from null. */
function keyOf({ name, type }: Column): string {
  return type === 'string' ? `nullif(${identifier(name)}, '')` : identifier(name);
}

/**
 * SQL for a partition value as the log stores it.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#partition-value-serialization
 */
function serialized(key: string, { type }: Column): string {
  return type === 'timestamp' ? `strftime(${key}::TIMESTAMP, '%Y-%m-%dT%H:%M:%S.%fZ')` : `${key}::VARCHAR`;
}
