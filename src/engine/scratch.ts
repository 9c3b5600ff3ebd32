import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { EnvironmentError, errorCode, messageOf } from '../errors';

// The process's temporary folder, for downloaded data files, new Parquet files and DuckDB's spills.

const FOLDER_NAME = /^silt-scratch-(\d+)-/;
/**
 * Containers that share a temporary folder cannot see each other's processes. So a folder is deleted only if its
 * process seems gone and it is also this old.
 */
const ABANDONED_AFTER_MS = 600_000;
let folder: string | undefined;
let pathCount = 0;

export function scratchFolder(): string {
  if (folder) return folder;
  try {
    removeAbandonedFolders();
    const created = mkdtempSync(join(tmpdir(), `silt-scratch-${process.pid}-`));
    process.on('exit', () => rmSync(created, { recursive: true, force: true }));
    folder = created;
    return created;
  } catch (error) {
    throw new EnvironmentError(`Cannot use the temporary folder: ${messageOf(error)}. Free some space, or set TMPDIR.`);
  }
}

/** A path that was never used before: DuckDB caches Parquet footers by name. */
export function scratchPath(): string {
  return join(scratchFolder(), String(pathCount++));
}

/** Deletes the folders of killed processes, which would otherwise fill an instance's small disk. */
function removeAbandonedFolders(): void {
  for (const name of readdirSync(tmpdir())) {
    const owner = FOLDER_NAME.exec(name)?.[1];
    if (!owner || isRunning(Number(owner))) continue;
    const path = join(tmpdir(), name);
    try {
      if (Date.now() - statSync(path).mtimeMs > ABANDONED_AFTER_MS) rmSync(path, { recursive: true, force: true });
    } catch {
      // Another user's folder, or another process swept it first.
    }
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) !== 'ESRCH';
  }
}
