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

/** Past this many columns, dictionaries and keeping the rows' order take more memory than an instance has. */
const WIDE = 200;

/**
 * Spark takes a file's calendar from the version of Spark that it names. With none, Spark 3 refuses a date before 1582
 * or a time before 1900; from 3.1 on, the calendar is the proleptic Gregorian, as here.
 */
const CALENDAR = "KV_METADATA {'org.apache.spark.version': '3.1.0'}";

function layoutFor(width: number): string {
  const groupRows = Math.min(122_880, 2048 * Math.ceil(ROW_GROUP_CELLS / 2048 / width));
  return `FORMAT parquet, ROW_GROUP_SIZE ${groupRows}${width > WIDE ? ', DICTIONARY_SIZE_LIMIT 0, PRESERVE_ORDER false' : ''}`;
}

/** Keeps a query's rows for further statements, and gives them as a table in SQL. A wide temporary table would not fit in memory. */
export async function keepRows(
  session: Session,
  sql: string,
  width: number,
  path: string = session.newPath(),
): Promise<string> {
  if (width <= WIDE / 4) return session.materialize(sql);
  await session.run(`COPY (${sql}) TO ${literal(path)} (${layoutFor(width)})`);
  return `read_parquet(${fileLiteral(path)}, hive_partitioning = false)`;
}

/** Writes a query's rows to a local Parquet file; or to one for each value of the integer column `splitBy`, which is left out. */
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
