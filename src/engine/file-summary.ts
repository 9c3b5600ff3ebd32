/** A column's bounds as SQL prints them. */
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
