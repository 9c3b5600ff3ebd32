import { statSync } from 'node:fs';
import { mapLimited } from '../concurrency';
import type { Column } from '../delta/columns';
import { stageCopy } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import {
  byteCount,
  INDEXED_METADATA_KEY,
  rowCount,
  STATISTICS_TAG,
  statisticsTag,
} from '../delta/statistics/file-statistics';
import { nullCountIn } from '../delta/statistics/skipping';
import type { DeltaTable } from '../delta/table';
import type { Session } from '../engine/session';

// A fast path: a table that changes nothing in its source's rows copies the Parquet files, without decoding them.

/** Each copied file costs a write, so small files are merged instead. Reaching either size is enough to be copied. */
const MIN_AVERAGE_FILE = { rows: 5000, bytes: 512 << 10 };

/** Whether these source files can be copied unchanged into a table with the columns `wanted`. */
export function canBeCopied(
  source: DeltaTable,
  { columns, partitionColumns, files }: TableVersion,
  localPaths: readonly string[],
  wanted: readonly Column[],
): boolean {
  // One kind of a split table shares bronze's files. They have an extra column, and may have other column names and
  // other kinds' rows.
  if (source.selection || partitionColumns.length > 0 || !haveSameNamesAndTypes(columns, wanted)) return false;
  const maxFiles = 1 + Math.max(rowCount(files) / MIN_AVERAGE_FILE.rows, byteCount(files) / MIN_AVERAGE_FILE.bytes);
  if (files.length > maxFiles) return false;

  const indexed = wanted.filter(({ metadata }) => metadata[INDEXED_METADATA_KEY]);
  const hasStatistics = (file: Add): boolean => indexed.every((column) => nullCountIn(file, column) !== undefined);
  // A truncated file must go through the Parquet reader, which refuses it.
  const isWhole = (file: Add, index: number): boolean =>
    statSync(localPaths[index] as string, { throwIfNoEntry: false })?.size === file.size;
  return files.every(isWrittenBySilt) && files.every(hasStatistics) && files.every(isWhole);
}

export function copyFiles(
  session: Session,
  target: DeltaTable,
  files: readonly Add[],
  localPaths: readonly string[],
): Promise<Add[]> {
  return mapLimited([...files.entries()], 8, ([index, file]) =>
    stageCopy(session, target, file, localPaths[index] as string),
  );
}

function haveSameNamesAndTypes(a: readonly Column[], b: readonly Column[]): boolean {
  return a.length === b.length && a.every(({ name, type }, index) => name === b[index]?.name && type === b[index].type);
}

/** Another engine may store a type in another way, and its statistics may not be exact. */
function isWrittenBySilt({ stats, tags }: Add): boolean {
  return tags?.[STATISTICS_TAG] === statisticsTag(stats ?? '')[STATISTICS_TAG];
}
