import { closeSync, openSync, readSync, statSync } from 'node:fs';
import type { Add } from '../delta/log/actions';
import type { DeltaTable } from '../delta/table';
import { HIDDEN_LOG } from '../lake/lake';

// The files of a JSON Lines folder. The hidden log names each by the path at which it was staged.

export const STAGED = 'staged';

/** DuckDB's options for writing one text column as lines. */
export const AS_LINES = "FORMAT csv, HEADER false, QUOTE '', ESCAPE '', DELIMITER '\t'";

export async function stageFile(log: DeltaTable, file: string, folders: readonly string[]): Promise<Add[]> {
  const { size } = statSync(file);
  if (size === 0) return [];
  const path = [STAGED, ...folders, `part-${log.clock.uuid()}.json`].join('/');
  const stats = JSON.stringify({ numRecords: countLines(file) });
  await log.store.upload(`${log.root}/${path}`, file);
  return [
    { path: encodeURI(path), partitionValues: {}, size, modificationTime: log.clock.now(), dataChange: true, stats },
  ];
}

function countLines(file: string): number {
  const descriptor = openSync(file, 'r');
  const buffer = Buffer.allocUnsafe(1 << 16);
  let lines = 0;
  for (;;) {
    const part = buffer.subarray(0, readSync(descriptor, buffer));
    if (part.length === 0) break;
    for (let at = part.indexOf(0x0a); at >= 0; at = part.indexOf(0x0a, at + 1)) lines++;
  }
  closeSync(descriptor);
  return lines;
}

export function folderOf(log: DeltaTable): string {
  return log.root.slice(0, -`/${HIDDEN_LOG}`.length);
}

export function visiblePath(log: DeltaTable, stagedPath: string): string {
  return folderOf(log) + stagedPath.slice(STAGED.length);
}
