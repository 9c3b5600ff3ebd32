/** A column's statistics as text, under the names that DuckDB's `COPY ... (RETURN_STATS)` gives them. */
export interface ColumnBounds {
  min?: string;
  max?: string;
  null_count?: string;
  has_nan?: string;
}

/** What a table's log needs to know of a Parquet file. */
export interface FileSummary {
  rows: number;
  bytes: number;
  bounds(column: string): ColumnBounds;
}
