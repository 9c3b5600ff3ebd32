import { statSync } from 'node:fs';
import { mapLimited } from '../concurrency';
import type { Column } from '../delta/columns';
import { stageCopy } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import { byteCount, INDEXED, rowCount, STATISTICS_TAG, statisticsTag } from '../delta/statistics/file-statistics';
import { nullsIn } from '../delta/statistics/skipping';
import type { DeltaTable } from '../delta/table';
import type { Session } from '../engine/session';

/** A table that adds nothing to its source's rows takes the files as they are, with no decoding and encoding. */

/** Each file after the first costs a write, so smaller ones are merged instead. Either size is enough. */
const WORTH_A_FILE = { rows: 5000, bytes: 512 << 10 };

/** Whether some of a source's files can stand for their own rows in a table with the columns `wanted`. */
export function canBeCopied(
  source: DeltaTable,
  { columns, partitionColumns, files }: TableVersion,
  local: readonly string[],
  wanted: readonly Column[],
): boolean {
  // A kind's files have a further column, and may have other names and other kinds' rows.
  if (source.selection || partitionColumns.length > 0 || !areAlike(columns, wanted)) return false;
  const affordable = 1 + Math.max(rowCount(files) / WORTH_A_FILE.rows, byteCount(files) / WORTH_A_FILE.bytes);
  if (files.length > affordable) return false;

  const lookedUp = wanted.filter(({ metadata }) => metadata[INDEXED]);
  const hasStatistics = (file: Add): boolean => lookedUp.every((column) => nullsIn(file, column) !== undefined);
  // A file that was cut short is left to the reader, which refuses it.
  const isWhole = (file: Add, index: number): boolean =>
    statSync(local[index] as string, { throwIfNoEntry: false })?.size === file.size;
  return files.every(isSilts) && files.every(hasStatistics) && files.every(isWhole);
}

export function copyFiles(
  session: Session,
  target: DeltaTable,
  files: readonly Add[],
  local: readonly string[],
): Promise<Add[]> {
  return mapLimited([...files.entries()], 8, ([index, file]) =>
    stageCopy(session, target, file, local[index] as string),
  );
}

function areAlike(a: readonly Column[], b: readonly Column[]): boolean {
  return a.length === b.length && a.every(({ name, type }, index) => name === b[index]?.name && type === b[index].type);
}

/** Another engine may store a type in another way, and its statistics may not be exact. */
function isSilts({ stats, tags }: Add): boolean {
  return tags?.[STATISTICS_TAG] === statisticsTag(stats ?? '')[STATISTICS_TAG];
}
