import type { FileSummary } from './file-summary';
import { type Session, SqlError } from './session';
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

/**
 * DuckDB's Parquet dictionaries take `0.0` and `-0.0` for one value, and give both the sign of the first. Only a file
 * without dictionaries keeps them apart.
 */
function layoutFor(width: number, hasDictionaries: boolean): string {
  const groupRows = Math.min(122_880, 2048 * Math.ceil(ROW_GROUP_CELLS / 2048 / width));
  const isWide = width > WIDE_TABLE_COLUMNS;
  const options = ['FORMAT parquet', `ROW_GROUP_SIZE ${groupRows}`];
  if (isWide || !hasDictionaries) options.push('DICTIONARY_SIZE_LIMIT 0');
  if (isWide) options.push('PRESERVE_ORDER false');
  return options.join(', ');
}

/** The same rows, but the query fails at the first `-0.0` in one of these columns. */
function failingAtNegativeZero(sql: string, floats: readonly string[]): string {
  const checked = floats
    .map(identifier)
    .map((name) => `CASE WHEN ${name} = 0 AND signbit(${name}) THEN error('-0.0') ELSE ${name} END AS ${name}`);
  return `SELECT * REPLACE (${checked.join(', ')}) FROM (${sql})`;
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
  return copyRows(session, sql, width, path);
}

/** Writes a query's rows to a temporary Parquet file, and gives what to put after FROM. */
export async function copyRows(session: Session, sql: string, width: number, path: string): Promise<string> {
  await session.run(`COPY (${sql}) TO ${literal(path)} (${layoutFor(width, false)})`);
  return `read_parquet(${fileLiteral(path)}, hive_partitioning = false)`;
}

/**
 * Writes a query's rows to a local Parquet file. With `splitBy`, an integer column, there is one file for each of its
 * values, and the column itself is not written. `width` is the number of columns, and `floats` names those of
 * floating-point numbers.
 */
export async function writeParquet(
  session: Session,
  sql: string,
  width: number,
  floats: readonly string[] = [],
  splitBy?: string,
): Promise<ParquetFile[]> {
  const split = splitBy ? `, PARTITION_BY (${identifier(splitBy)}), OVERWRITE` : '';
  const copy = (query: string, hasDictionaries: boolean): Promise<CopyResult[]> =>
    session.rows<CopyResult>(
      `COPY (${query}) TO ${literal(session.newPath())} (${layoutFor(width, hasDictionaries)}, ${CALENDAR}, RETURN_STATS${split})`,
    );
  // Few files have a `-0.0`, so it is looked for while writing, and only such a file is written again. An error with
  // another cause comes again in the second attempt.
  const mayLoseSigns = floats.length > 0 && width <= WIDE_TABLE_COLUMNS;
  const results = await copy(mayLoseSigns ? failingAtNegativeZero(sql, floats) : sql, true).catch((error: unknown) => {
    if (mayLoseSigns && error instanceof SqlError) return copy(sql, false);
    throw error;
  });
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
