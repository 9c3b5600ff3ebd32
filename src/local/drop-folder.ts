import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';
import { isHidden } from '../sources/files/passed-over';

/**
 * The folder that `silt dev` polls for new or changed files. Files that are not JSON are passed on too, so that the
 * landing function can report them.
 */
export class DropFolder {
  readonly path: string;
  readonly #lastSeen = new Map<string, string>();
  readonly #delivered = new Map<string, string>();

  constructor(path: string) {
    this.path = path;
  }

  prepare(subfolders: readonly string[]): void {
    for (const name of subfolders) mkdirSync(join(this.path, name), { recursive: true });
  }

  /**
   * The files that are ready, as relative paths with `/`. A file is ready once its size and time are the same in two
   * polls, so that a half-written one is not read.
   */
  arrivals(): string[] {
    return (readdirSync(this.path, { recursive: true }) as string[])
      .filter((name) => {
        const stats = isHidden(name) ? undefined : statSync(join(this.path, name), { throwIfNoEntry: false });
        const stamp = `${stats?.mtimeMs} ${stats?.size}`;
        const isReady = stats?.isFile() && this.#lastSeen.get(name) === stamp && this.#delivered.get(name) !== stamp;
        (isReady ? this.#delivered : this.#lastSeen).set(name, stamp);
        return isReady;
      })
      .map((name) => name.replaceAll(sep, '/'))
      .sort();
  }
}
