import { createWriteStream, readdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { scratchPath } from '../../engine/scratch';
import { EnvironmentError, messageOf, SiltError } from '../../errors';
import type { Finding } from '../../findings/finding';
import { tableNameOfFile } from '../../schema/names';
import type { Examples } from '../../shape/records/examples';
import type { Store } from '../../storage/store';
import { isHidden, passedOverNotice } from './passed-over';
import { InputError, readLocalFile } from './text-stream';

/** Something that can be read from its start, as often as needed. */
export interface FileInput {
  /** What it is known by, together with its content. */
  id: string;
  /** For `_file` and for messages. Holds no secret. */
  name: string;
  /** The table that it goes to if nothing else names one. */
  table: string;
  /** Its records have been picked from their documents already. */
  picked?: boolean;
  /** The fields around them that this left out. */
  unkept?: Examples;
  /** Its id stands for no one source, so what it held last says nothing of what it holds now. */
  isAnonymous?: boolean;
  /** For a copy of what a server answered: when it was asked, in milliseconds. */
  askedAt?: number;
  /** For the records of several pages: the digest of the first page's text. */
  firstPageDigest?: string;
  /** What the user should know of how it was got. */
  notices?: readonly Finding[];
  open(): AsyncIterable<Buffer>;
}

export const LANDING = 'landing';

export function isDataFile(relativePath: string): boolean {
  return /\.(json|jsonl|ndjson)(\.gz)?$/i.test(relativePath) && !isHidden(relativePath);
}

/** A file of any name, or the data files below a folder in the order of their paths. `onNotice` hears of its other files. */
export function localFiles(path: string, onNotice?: (notice: Finding) => void): FileInput[] {
  try {
    if (!statSync(path).isDirectory()) return [localFile(path)];
    const names = (readdirSync(path, { recursive: true }) as string[])
      .filter((name) => !isHidden(name) && !isFolder(join(path, name)))
      .sort();
    const others = names.filter((name) => !isDataFile(name));
    const notice = passedOverNotice(path, others);
    if (notice) onNotice?.(notice);
    return names.filter(isDataFile).map((name) => localFile(join(path, name)));
  } catch (error) {
    const reason = messageOf(error).replace(/^ENOENT.*/, 'there is no such file or folder. Check the path');
    throw new InputError(`Cannot read ${path}: ${reason}.`);
  }
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

function localFile(path: string): FileInput {
  // A broken link is left for the reading to report, so that it stops no other file.
  const real = statSync(path, { throwIfNoEntry: false }) ? realpathSync(path) : path;
  return { id: real, name: real, table: tableNameOfFile(path), open: () => readLocalFile(path) };
}

/** Standard input, or a named pipe, can be read only once, so it is kept on the temporary disk. */
export async function standardInput(path = '-'): Promise<FileInput> {
  const copy = await spool(readLocalFile(path));
  return { id: '-', name: '-', table: 'stdin', isAnonymous: true, open: () => readLocalFile(copy) };
}

export async function spool(parts: AsyncIterable<Buffer | string>, file: string = scratchPath()): Promise<string> {
  try {
    await pipeline(parts, createWriteStream(file));
    return file;
  } catch (error) {
    if (error instanceof SiltError || !(error as NodeJS.ErrnoException).syscall) throw error;
    throw new EnvironmentError(
      `Cannot write to the temporary disk: ${messageOf(error)}. Free some space, or set TMPDIR.`,
    );
  }
}

export function landingFile(store: Store, path: string): FileInput {
  return { id: path, name: path, table: tableNameOfFile(path), open: () => store.stream(path) };
}

/** A folder of the landing container, as a path in the store. */
export function landingFolder(folder: string): string {
  return [LANDING, ...folder.split('/').filter((part) => part !== '' && part !== '.')].join('/');
}
