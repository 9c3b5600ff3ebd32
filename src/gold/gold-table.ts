import type { Add } from '../delta/actions';
import { findColumn } from '../delta/columns';
import { FILE_NUMBER, type Rows, scan } from '../delta/scan';
import type { TableVersion } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import type { Session } from '../engine/session';
import type { GoldDefinition } from '../pipeline/definition';

export interface GoldTable {
  source: DeltaTable;
  target: DeltaTable;
  definition: GoldDefinition;
  optional?: Record<string, string>;
}

/** A table that is updated in place keeps small files, since an update rewrites each file that it touches. */
export const SMALL_FILES = { 'delta.targetFileSize': String(2 << 20) };

/** One of Silt's own columns, or null where the rows lack it. */
export function ownColumn(rows: Pick<Rows, 'columns'>, name: string, sqlType: string): string {
  return findColumn(rows.columns, name) ? name : `NULL::${sqlType}`;
}

/** Those of a table's files that have a row which a join keeps. The join calls the table's rows `stored`. */
export async function filesWith(
  session: Session,
  table: DeltaTable,
  version: TableVersion,
  join: string,
): Promise<Add[]> {
  if (version.files.length === 0) return [];
  const rows = await scan(session, table, version);
  const found = await session.rows<{ file: bigint }>(
    `SELECT DISTINCT ${FILE_NUMBER} AS file FROM (${rows.sql}) stored ${join} ORDER BY 1`,
  );
  return found.map(({ file }) => version.files[Number(file)] as Add);
}
