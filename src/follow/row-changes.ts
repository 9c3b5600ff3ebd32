import type { Column } from '../delta/columns';
import { deleteRows, ROW_COUNT } from '../delta/files/delete-rows';
import { stage, stageSorted } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import type { Session } from '../engine/session';
import { identifiers } from '../engine/sql';

// Rows that are to be added to a table and removed from it, like Delta's change data feed. A row that is on both sides
// cancels out, so a file that was rewritten for one row counts as that one row.

/** Queries that have the same columns, by name. */
export interface RowChanges {
  added: string[];
  removed: string[];
}

/** What is left once equal rows have cancelled out. */
export interface NetChanges {
  /** Queries with a row for each added row, and for each removed one. */
  added: string;
  removed: string;
  /** The removed rows in the form that `deleteRows` takes. */
  removedCounts: string;
  addedCount: number;
  removedCount: number;
}

export async function netChanges(
  session: Session,
  columns: readonly Column[],
  { added, removed }: RowChanges,
): Promise<NetChanges> {
  const names = identifiers(columns.map(({ name }) => name));
  const signed = [
    ...added.map((sql) => `SELECT ${names}, 1 AS _silt_sign FROM (${sql})`),
    ...removed.map((sql) => `SELECT ${names}, -1 AS _silt_sign FROM (${sql})`),
  ].join(' UNION ALL ');
  // With nothing to cancel, the rows also keep their order.
  const net = await session.materialize(
    removed.length === 0
      ? `SELECT ${names}, _silt_sign AS _silt_net FROM (${signed})`
      : `SELECT ${names}, sum(_silt_sign)::BIGINT AS _silt_net FROM (${signed}) GROUP BY ALL HAVING _silt_net <> 0`,
  );
  const counts = await session.row<{ addedCount: number; removedCount: number }>(
    `SELECT coalesce(sum(greatest(_silt_net, 0)), 0)::DOUBLE AS addedCount, coalesce(sum(greatest(-_silt_net, 0)), 0)::DOUBLE AS removedCount FROM ${net}`,
  );
  const repeated = (count: string): string =>
    `SELECT ${names} FROM (SELECT *, unnest(range(${count})) AS _silt_copy FROM ${net} WHERE ${count} > 0)`;
  return {
    ...counts,
    added: removed.length === 0 ? `SELECT ${names} FROM ${net}` : repeated('_silt_net'),
    removed: repeated('-_silt_net'),
    removedCounts: `SELECT ${names}, -_silt_net AS ${ROW_COUNT} FROM ${net} WHERE _silt_net < 0`,
  };
}

export interface StagedChanges {
  adds: Add[];
  removes: Add[];
  /** How many rows have changed. An updated row counts once. */
  rows: number;
  /** How many of the rows to remove the table did not have. */
  missing: number;
}

/** About 2 MB of wide rows. An update rewrites each file that it touches. */
const ROWS_IN_SORTED_FILE = 16_384;

/** Writes the files for some changes to a table. With `sortBy`, many rows go to small files with narrow statistics. */
export async function stageChanges(
  session: Session,
  table: DeltaTable,
  version: TableVersion,
  changes: RowChanges,
  sortBy: readonly string[] = [],
): Promise<StagedChanges> {
  const { columns, partitionColumns } = version;
  if (changes.added.length + changes.removed.length === 0) return { adds: [], removes: [], rows: 0, missing: 0 };
  if (changes.removed.length === 0 && sortBy.length === 0) {
    const names = identifiers(columns.map(({ name }) => name));
    const sql = changes.added.map((part) => `SELECT ${names} FROM (${part})`).join(' UNION ALL ');
    const adds = await stage(session, table, { columns, sql }, partitionColumns);
    return { adds, removes: [], rows: rowCount(adds), missing: 0 };
  }
  const net = await netChanges(session, columns, changes);
  const deletion = net.removedCount > 0 ? await deleteRows(session, table, version, net.removedCounts) : undefined;
  const adds = await stageAdded(session, table, version, net, sortBy);
  return {
    adds: [...(deletion?.adds ?? []), ...adds],
    removes: deletion?.removes ?? [],
    rows: Math.max(net.addedCount, net.removedCount),
    missing: deletion?.missing ?? 0,
  };
}

export async function stageAdded(
  session: Session,
  table: DeltaTable,
  { columns, partitionColumns }: Pick<TableVersion, 'columns' | 'partitionColumns'>,
  net: NetChanges,
  sortBy: readonly string[],
): Promise<Add[]> {
  if (net.addedCount === 0) return [];
  const rows = { columns, sql: net.added };
  const isSorted = sortBy.length > 0 && partitionColumns.length === 0 && net.addedCount > ROWS_IN_SORTED_FILE;
  return isSorted
    ? stageSorted(session, table, rows, identifiers(sortBy), ROWS_IN_SORTED_FILE)
    : stage(session, table, rows, partitionColumns);
}
