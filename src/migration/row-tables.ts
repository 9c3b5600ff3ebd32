import { findColumn } from '../delta/columns';
import type { TableVersion } from '../delta/snapshot';
import { byteCount } from '../delta/statistics/file-statistics';
import { nullCountIn } from '../delta/statistics/skipping';
import { SYSTEM_COLUMNS } from '../schema/columns';
import type { TableOrigin } from './origin';

// For append-only tables that have rows of 0.1.0: when such a table must not be rebuilt automatically.

const LARGEST_AUTOMATIC_REBUILD_BYTES = 256 << 20;

/**
 * Whether another engine added rows before the migration. 0.1.0 kept no count of its own rows to compare with, so
 * foreign rows are recognised by having no `_ingested_at`.
 */
export function hasUncountedForeignRows(origin: TableOrigin, { files, columns }: TableVersion): boolean {
  if (origin === 'current' || !findColumn(columns, SYSTEM_COLUMNS.ingestedAt.name)) return false;
  return files.some((file) => (nullCountIn(file, SYSTEM_COLUMNS.ingestedAt) ?? 0) > 0);
}

/** The compactions of 0.1.0 did not mark a file that has another engine's rows, so only the log can show those. */
export function hasUnmarkedCompactions(origin: TableOrigin): boolean {
  return origin === 'migrating';
}

/**
 * 0.1.0 kept a field's fractions and whole numbers in separate columns, which a rebuild would merge. Upgrading must not
 * start a long rebuild by itself, so a large table keeps its columns until the user asks. Gives the reason, if so.
 */
export function reasonToDeferRebuild(origin: TableOrigin, { files }: TableVersion): string | undefined {
  const isLarge = origin !== 'current' && byteCount(files) > LARGEST_AUTOMATIC_REBUILD_BYTES;
  return isLarge ? 'it is large, and an earlier release made it' : undefined;
}
