import type { Session } from './session';
import { identifier, literal } from './sql';

/** A column's bounds as DuckDB prints them. */
export interface ColumnBounds {
  min?: string;
  max?: string;
  null_count?: string;
  has_nan?: string;
}

export interface ParquetFile {
  file: string;
  rows: number;
  bytes: number;
  bounds(column: string): ColumnBounds;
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
const ROW_GROUP_CELLS = 2_000_000;

/** Writes a query's rows to a local Parquet file; or to one for each value of the integer column `splitBy`, which is left out. */
export async function writeParquet(session: Session, sql: string, width: number, splitBy?: string): Promise<ParquetFile[]> {
  const groupRows = Math.min(122_880, 2048 * Math.ceil(ROW_GROUP_CELLS / 2048 / width));
  const split = splitBy ? `, PARTITION_BY (${identifier(splitBy)}), OVERWRITE` : '';
  const results = await session.rows<CopyResult>(
    `COPY (${sql}) TO ${literal(session.newPath())} (FORMAT parquet, ROW_GROUP_SIZE ${groupRows}, RETURN_STATS${split})`,
  );
  return results.map((result) => {
    const statistics = new Map(result.column_statistics.map(({ key, value }) => [key, value]));
    return {
      file: result.filename,
      rows: Number(result.count),
      bytes: Number(result.file_size_bytes),
      bounds: (column) => Object.fromEntries((statistics.get(identifier(column)) ?? []).map(({ key, value }) => [key, value])),
      group: Number(result.partition_keys?.[0]?.value ?? 0),
    };
  });
}
