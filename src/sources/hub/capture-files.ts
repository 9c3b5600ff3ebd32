import { closeSync, existsSync, openSync, readdirSync, readSync, statSync } from 'node:fs';
import { join, posix, resolve } from 'node:path';
import { messageOf } from '../../errors';
import type { Finding } from '../../findings/finding';
import { AVRO_MAGIC, isAvroContainer } from '../../shape/encoding';
import { ExampleNames } from '../../shape/records/examples';
import type { Store } from '../../storage/store';
import { LANDING, landingFolder } from '../files/files';
import { isHidden } from '../files/passed-over';
import { InputError, readLocalFile } from '../files/text-stream';

export interface CaptureFile {
  /** The full path, since its folders name the partition. */
  path: string;
  open(): AsyncIterable<Buffer>;
}

const AVRO = /\.avro$/i;

/**
 * The Capture files that an argument names, on disk or else in the landing container. Undefined if the argument is a
 * recording instead.
 */
export async function findCaptureFiles(
  argument: string,
  store: Store,
  onNotice: (notice: Finding) => void,
): Promise<CaptureFile[] | undefined> {
  if (argument === '-') return undefined;
  const isLocal = existsSync(argument);
  if (!isLocal && argument.split('/')[0] !== LANDING) return undefined;
  const open = (path: string): AsyncIterable<Buffer> => (isLocal ? readLocalFile(path) : store.stream(path));
  const fileAt = (path: string): CaptureFile => ({ path, open: () => open(path) });
  if (isLocal && !statSync(argument).isDirectory()) {
    return AVRO.test(argument) || startsAsAvro(argument) ? [fileAt(resolve(argument))] : undefined;
  }

  const paths = isLocal ? localPaths(argument) : await landingPaths(argument, store);
  const captured = paths.filter((path) => AVRO.test(path));
  if (captured.length === 0) {
    const location = isLocal ? argument : `${argument}, on disk or in ${store.description}`;
    throw new InputError(`There is no .avro file in ${location}. Give a folder of Capture files, or one recording.`);
  }
  const others = new ExampleNames();
  for (const path of paths) if (!AVRO.test(path)) others.add(path);
  if (captured.length < paths.length) {
    const count = paths.length - captured.length;
    const args = { folder: argument, count, names: [...others.names], hasMore: others.hasMore };
    onNotice({ code: 'capture_files_passed_over', args });
  }
  return captured.map(fileAt);
}

function localPaths(folder: string): string[] {
  try {
    return (readdirSync(folder, { recursive: true }) as string[])
      .filter((name) => !isHidden(name))
      .map((name) => resolve(join(folder, name)))
      .filter((path) => !statSync(path, { throwIfNoEntry: false })?.isDirectory());
  } catch (error) {
    throw new InputError(`Cannot read ${folder}: ${messageOf(error)}.`);
  }
}

async function landingPaths(argument: string, store: Store): Promise<string[]> {
  const path = landingFolder(argument.slice(LANDING.length));
  if (path.split('/').includes('..')) throw new InputError(`${argument} leads out of the landing container.`);
  const isFile = AVRO.test(path);
  const files = await store.list(isFile ? posix.dirname(path) : path);
  // An account with a hierarchical namespace lists its folders as empty files.
  const wanted = files.filter((file) => (isFile ? file.path === path : file.size > 0 || AVRO.test(file.path)));
  return wanted.map((file) => file.path).filter((name) => !isHidden(name));
}

/** A pipe can be read only once, so it is not looked into. */
function startsAsAvro(path: string): boolean {
  if (!statSync(path).isFile()) return false;
  const head = Buffer.alloc(AVRO_MAGIC.length);
  try {
    const file = openSync(path, 'r');
    readSync(file, head);
    closeSync(file);
  } catch {
    // Treat the file as a recording. Reading that reports the error.
  }
  return isAvroContainer(head);
}
