import { statfsSync, statSync } from 'node:fs';
import type { Column } from '../delta/columns';
import { inGroups, type Rows } from '../delta/files/scan';
import type { TableVersion } from '../delta/snapshot';
import { byteCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { copyRows, materializeRows } from '../engine/parquet';
import { scratchFolder } from '../engine/scratch';
import type { Session } from '../engine/session';
import { identifiers } from '../engine/sql';
import { SiltError } from '../errors';
import { scanTable } from '../query/scan-table';
import { FolderStore } from '../storage/folder-store';

/** The rows that a query needs do not fit the temporary disk. */
export class NoRoomError extends SiltError {}

export interface GatherOptions {
  /** The columns that are needed, if not all are. */
  columns?: readonly Column[];
  /** A condition over the rows, which it knows as `_silt_own`. */
  where?(rows: Rows): Promise<string>;
  /** For rows that are few, and are read several times. */
  materializes?: boolean;
}

/** What must stay free for DuckDB to spill to, and for the result. Tests change `freeBytes`. */
export const DISK = {
  reserveBytes: 128 << 20,
  freeBytes(): number {
    const { bavail, bsize } = statfsSync(scratchFolder());
    return bavail * bsize;
  },
};

/**
 * Some rows and columns of any number of files. The files are fetched a group at a time, and only what is needed of them
 * stays on the temporary disk. Throws `NoRoomError` as soon as it is clear that even that will not fit.
 */
export async function gatherRows(
  session: Session,
  table: DeltaTable,
  version: Omit<TableVersion, 'version'>,
  options: GatherOptions,
): Promise<Rows> {
  const { columns = version.columns, where, materializes } = options;
  const queryOf = async (files: TableVersion['files']): Promise<string> => {
    const rows = await scanTable(session, table, { ...version, files });
    const list = identifiers(columns.map(({ name }) => name)) || '1 AS _silt_row';
    return `SELECT ${list} FROM (${rows.sql}) _silt_own${where && files.length > 0 ? ` WHERE ${await where(rows)}` : ''}`;
  };
  const groups = inGroups(version.files);
  // A folder's files are read where they are.
  if (groups.length === 1 || (table.store instanceof FolderStore && !materializes)) {
    const sql = await queryOf(version.files);
    return {
      columns,
      sql:
        materializes && version.files.length > 0 ? `FROM ${await materializeRows(session, sql, columns.length)}` : sql,
    };
  }

  const parts: string[] = [];
  const total = byteCount(version.files);
  let [read, kept] = [0, 0];
  for (const files of groups) {
    // The files so far tell which share of the others will be kept.
    const expected = byteCount(files) + (read > 0 ? ((total - read) * kept) / read : 0);
    if (expected + DISK.reserveBytes > DISK.freeBytes())
      throw new NoRoomError(`The rows that it needs of ${table.name} do not fit the temporary disk.`);
    const path = session.newPath();
    parts.push(await session.freeingFiles(async () => copyRows(session, await queryOf(files), columns.length, path)));
    read += byteCount(files);
    kept += statSync(path).size;
  }
  return { columns, sql: parts.map((part) => `FROM ${part}`).join(' UNION ALL ') };
}
