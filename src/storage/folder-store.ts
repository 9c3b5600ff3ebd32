import { randomUUID } from 'node:crypto';
import {
  closeSync,
  createReadStream,
  existsSync,
  fdatasync as fdatasyncWithCallback,
  linkSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { copyFile, mkdir, readdir, readFile, rename, rmdir, unlink } from 'node:fs/promises';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { promisify } from 'node:util';
import { mapLimited } from '../concurrency';
import { EnvironmentError, errorCode, messageOf, TableError } from '../errors';
import {
  deepestFirst,
  listAll,
  PAGE_SIZE,
  type Page,
  type PageOptions,
  type Store,
  type StoredFile,
  type WriteOptions,
} from './store';

/** Half-written files carry this prefix, which every Delta reader skips and vacuum clears away. */
export const UNFINISHED_PREFIX = '.silt-unfinished-';

const WRITE_TRIES = 5;
const fdatasync = promisify(fdatasyncWithCallback);

/** A lake in a local folder. */
export class FolderStore implements Store {
  readonly description: string;
  readonly #prefix: string;
  /** Staged files that may not be on the disk yet. */
  readonly #unflushed = new Set<string>();

  constructor(folder: string) {
    this.description = resolve(folder);
    this.#prefix = join(this.description, sep);
  }

  read(path: string): Promise<Buffer | undefined> {
    return this.#unlessMissing('read', path, (file) => readFile(file));
  }

  async *stream(path: string): AsyncIterable<Buffer> {
    try {
      yield* createReadStream(this.#file(path), { highWaterMark: 1 << 20 });
    } catch (error) {
      throw this.#failure('read', path, error);
    }
  }

  create(path: string, bytes: Buffer): Promise<boolean> {
    // Flush the staged files that this commit names along with it. Flushing all at once takes little longer than one.
    const named = [...this.#unflushed].filter((file) => bytes.includes(basename(file)));
    const flushNamed = (): Promise<unknown> =>
      mapLimited(named, 8, (file) => flush(file, 'r+').then(() => this.#unflushed.delete(file)));
    return this.#writing(path, (file) =>
      writeAtomically(file, (unfinished) => Promise.all([flush(unfinished, 'wx', bytes), flushNamed()]), linkIfNew),
    );
  }

  write(path: string, bytes: Buffer, { isStaged = false }: WriteOptions = {}): Promise<void> {
    return this.#writing(path, async (file) => {
      await writeAtomically(file, async (unfinished) =>
        isStaged ? writeFileSync(unfinished, bytes, { flag: 'wx' }) : flush(unfinished, 'wx', bytes),
      );
      if (isStaged) this.#unflushed.add(file);
    });
  }

  upload(path: string, localFile: string): Promise<void> {
    return this.#writing(path, async (file) => {
      try {
        await rename(localFile, file);
        await flush(file, 'r+');
      } catch (error) {
        if (errorCode(error) !== 'EXDEV') throw error;
        await writeAtomically(file, (unfinished) =>
          copyFile(localFile, unfinished).then(() => flush(unfinished, 'r+')),
        );
        await unlink(localFile);
      }
    });
  }

  async localize(path: string): Promise<string | undefined> {
    const file = this.#file(path);
    return existsSync(file) ? file : undefined;
  }

  async move(from: string, to: string): Promise<void> {
    await this.#unlessMissing('move', from, async (file) => {
      await mkdir(dirname(this.#file(to)), { recursive: true });
      await rename(file, this.#file(to));
    });
  }

  async page(prefix: string, { from = '', isShallow = false, most = PAGE_SIZE }: PageOptions = {}): Promise<Page> {
    const page: Page = { files: [], folders: [] };
    let last = from;
    for await (const path of this.#pathsAfter(prefix, from, isShallow)) {
      if (page.files.length + page.folders.length === most) return { ...page, next: last };
      last = path;
      if (path.endsWith('/')) page.folders.push(path.slice(prefix.lastIndexOf('/') + 1, -1));
      else {
        const stats = statSync(this.#file(path), { throwIfNoEntry: false });
        if (stats?.isFile()) page.files.push({ path, size: stats.size, modified: stats.mtimeMs });
      }
    }
    return page;
  }

  /** The paths with a prefix that sort after `after`, in order. A folder's path ends in a slash. */
  async *#pathsAfter(prefix: string, after: string, isShallow: boolean): AsyncGenerator<string> {
    const folder = prefix.slice(0, prefix.lastIndexOf('/'));
    const entries = await this.#unlessMissing('list', folder, (file) => readdir(file, { withFileTypes: true }));
    const paths = (entries ?? []).map((entry) => `${folder}/${entry.name}${entry.isDirectory() ? '/' : ''}`);
    for (const path of paths.filter((path) => path.startsWith(prefix)).sort()) {
      if (isShallow || !path.endsWith('/')) {
        if (path > after) yield path;
      } else if (path > after || after.startsWith(path)) yield* this.#pathsAfter(path, after, false);
    }
  }

  async list(folder: string): Promise<StoredFile[]> {
    return (await listAll(this, `${folder}/`, { most: Number.POSITIVE_INFINITY })).files;
  }

  async folders(folder: string): Promise<string[]> {
    return (await listAll(this, `${folder}/`, { isShallow: true, most: Number.POSITIVE_INFINITY })).folders;
  }

  async remove(path: string): Promise<void> {
    this.#unflushed.delete(this.#file(path));
    await this.#unlessMissing('delete', path, unlink);
  }

  async removeEmptyFolders(folder: string, most?: number): Promise<void> {
    await deepestFirst(this, folder, most, (path) =>
      this.#unlessMissing('delete', path, (file) =>
        rmdir(file).catch((error: unknown) => (errorCode(error) === 'ENOTEMPTY' ? undefined : Promise.reject(error))),
      ),
    );
  }

  stampOf(path: string): string | undefined {
    try {
      const { ino, mtimeMs } = statSync(this.#file(path));
      return `${ino} ${mtimeMs}`;
    } catch {
      // Reading the file then tells what is wrong.
      return undefined;
    }
  }

  #file(path: string): string {
    const file = join(this.description, path);
    if (!file.startsWith(this.#prefix))
      throw new TableError(`The path ${path} leads outside the lake ${this.description}.`);
    return file;
  }

  async #unlessMissing<T>(verb: string, path: string, action: (file: string) => Promise<T>): Promise<T | undefined> {
    const file = this.#file(path);
    try {
      return await action(file);
    } catch (error) {
      if (errorCode(error) === 'ENOENT') return undefined;
      throw this.#failure(verb, path, error);
    }
  }

  async #writing<T>(path: string, action: (file: string) => Promise<T>): Promise<T> {
    const file = this.#file(path);
    for (let tries = 1; ; tries++) {
      try {
        if (tries > 1) await mkdir(dirname(file), { recursive: true });
        return await action(file);
      } catch (error) {
        // The folder is new, or another process has removed it while it was still empty.
        if (errorCode(error) !== 'ENOENT' || tries === WRITE_TRIES) throw this.#failure('write', path, error);
      }
    }
  }

  #failure(verb: string, path: string, cause: unknown): EnvironmentError {
    const remedy = errorCode(cause) === 'ENOSPC' ? 'Free some space' : 'Check the folder and its permissions';
    return new EnvironmentError(
      `Cannot ${verb} ${path} in ${this.description}: ${messageOf(cause)}. ${remedy}, and run again.`,
      { cause },
    );
  }
}

/** Writes a hidden file beside `file`, and then publishes it under the real name. Gives the result of `publish`. */
async function writeAtomically(
  file: string,
  fill: (unfinished: string) => Promise<unknown>,
  publish: (unfinished: string, file: string) => boolean = renameOver,
): Promise<boolean> {
  const unfinished = join(dirname(file), UNFINISHED_PREFIX + randomUUID());
  try {
    await fill(unfinished);
    return publish(unfinished, file);
  } catch (error) {
    rmSync(unfinished, { force: true });
    throw error;
  }
}

function renameOver(existing: string, file: string): boolean {
  renameSync(existing, file);
  return true;
}

/** A hard link is the one call that is both atomic and refuses to overwrite. */
function linkIfNew(existing: string, file: string): boolean {
  try {
    linkSync(existing, file);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  } finally {
    try {
      unlinkSync(existing);
    } catch {
      // The link stands all the same, and vacuum clears the unfinished file away.
    }
  }
}

/**
 * Writes `bytes`, if given, and waits until the file is on the disk. Without this, a power cut can leave a commit that
 * is empty or names an empty file. Only `fdatasync` is asynchronous: the other calls take less time than handing them
 * to a thread.
 */
async function flush(file: string, mode: string, bytes?: Buffer): Promise<void> {
  const descriptor = openSync(file, mode);
  try {
    if (bytes) writeFileSync(descriptor, bytes);
    await fdatasync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
