import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';
import { isHidden } from '../sources/files/passed-over';

/** A folder that is looked at now and then for files that are new or have changed. The function names those that it passes over. */
export class DropFolder {
  readonly path: string;
  readonly #seen = new Map<string, string>();
  readonly #taken = new Map<string, string>();

  constructor(path: string) {
    this.path = path;
  }

  prepare(subfolders: readonly string[]): void {
    for (const name of subfolders) mkdirSync(join(this.path, name), { recursive: true });
  }

  /** Paths below the folder, with `/`. A file counts once it is the same at two looks, so that none is taken half written. */
  arrivals(): string[] {
    return (readdirSync(this.path, { recursive: true }) as string[])
      .filter((name) => {
        const stats = isHidden(name) ? undefined : statSync(join(this.path, name), { throwIfNoEntry: false });
        const stamp = `${stats?.mtimeMs} ${stats?.size}`;
        const isReady = stats?.isFile() && this.#seen.get(name) === stamp && this.#taken.get(name) !== stamp;
        (isReady ? this.#taken : this.#seen).set(name, stamp);
        return isReady;
      })
      .map((name) => name.replaceAll(sep, '/'))
      .sort();
  }
}
