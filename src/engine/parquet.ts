import type { FileSummary } from './file-summary';
import type { Session } from './session';
import { fileLiteral, identifier, literal } from './sql';

export interface ParquetFile extends FileSummary {
  file: string;
  /** The value of `splitBy` in this file. */
  group: number;
}

type Entries<Value> = { key: string; value: Value }[];

interface CopyResult {
  filename: string;
  count: bigint;
  file_size_bytes: bigint;
  column_statistics: Entries<Entries<string>>;
  partition_keys: Entries<string> | null;
}

/** A row group is built in memory, nulls and all, so a wide table has shorter ones. */
const ROW_GROUP_CELLS = 1_000_000;

/** Past this many columns, dictionary encoding and preserving row order need more memory than an instance has. */
const WIDE_TABLE_COLUMNS = 200;

/**
 * Spark infers a Parquet file's calendar from the Spark version in its metadata. With none, Spark 3 refuses dates
 * before 1582 and times before 1900. Version 3.1 means the proleptic Gregorian calendar, which DuckDB uses too.
 */
const CALENDAR = "KV_METADATA {'org.apache.spark.version': '3.1.0'}";

function layoutFor(width: number): string {
  const groupRows = Math.min(122_880, 2048 * Math.ceil(ROW_GROUP_CELLS / 2048 / width));
  return `FORMAT parquet, ROW_GROUP_SIZE ${groupRows}${width > WIDE_TABLE_COLUMNS ? ', DICTIONARY_SIZE_LIMIT 0, PRESERVE_ORDER false' : ''}`;
}

/**
 * Materializes a query for later statements, and gives what to put after FROM. Narrow rows go to a temporary table, and
 * wide ones to a Parquet file, because they would not fit in memory. `width` is the number of columns.
 */
export async function materializeRows(
  session: Session,
  sql: string,
  width: number,
  path: string = session.newPath(),
): Promise<string> {
  if (width <= WIDE_TABLE_COLUMNS / 4) return session.materialize(sql);
  await session.run(`COPY (${sql}) TO ${literal(path)} (${layoutFor(width)})`);
  return `read_parquet(${fileLiteral(path)}, hive_partitioning = false)`;
}

/**
 * Writes a query's rows to a local Parquet file. With `splitBy`, an integer column, there is one file for each of its
 * values, and the column itself is not written. `width` is the number of columns.
 */
export async function writeParquet(
  session: Session,
  sql: string,
  width: number,
  splitBy?: string,
): Promise<ParquetFile[]> {
  const split = splitBy ? `, PARTITION_BY (${identifier(splitBy)}), OVERWRITE` : '';
  const results = await session.rows<CopyResult>(
    `COPY (${sql}) TO ${literal(session.newPath())} (${layoutFor(width)}, ${CALENDAR}, RETURN_STATS${split})`,
  );
  return results.map((result) => {
    const statistics = new Map(result.column_statistics.map(({ key, value }) => [key, value]));
    return {
      file: result.filename,
      rows: Number(result.count),
      bytes: Number(result.file_size_bytes),
      bounds: (column) =>
        Object.fromEntries((statistics.get(identifier(column)) ?? []).map(({ key, value }) => [key, value])),
      group: Number(result.partition_keys?.[0]?.value ?? 0),
    };
  });
}
