import { appendFileSync } from 'node:fs';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode } from '../errors';
import type { RunHistory } from './history';
import type { Run } from './run';

/** The run history of a lake in a folder: one JSON Lines file a day, in `_runs`. */
export class FileHistory implements RunHistory {
  readonly #folder: string;

  constructor(lake: string) {
    this.#folder = join(lake, '_runs');
  }

  async add(run: Run): Promise<void> {
    // Appending a line takes less time than handing it to a thread.
    const append = async (): Promise<void> =>
      appendFileSync(join(this.#folder, fileOf(run.at)), `${JSON.stringify(run)}\n`);
    await append().catch(async () => {
      // Not recursive: a run that stored nothing must not create the lake's folder.
      await mkdir(this.#folder).catch(() => undefined);
      await append().catch((error: unknown) => (errorCode(error) === 'ENOENT' ? undefined : Promise.reject(error)));
    });
  }

  async latest(pipeline: string, count: number): Promise<Run[]> {
    const runs: Run[] = [];
    for (const name of (await this.#files()).reverse()) {
      for (const line of (await readFile(join(this.#folder, name), 'utf8')).split('\n').reverse()) {
        const run = parseRun(line);
        if (run?.pipeline === pipeline) runs.push(run);
        if (runs.length === count) return runs;
      }
    }
    return runs;
  }

  async trim(before: number): Promise<void> {
    for (const name of await this.#files())
      if (name < fileOf(before)) await rm(join(this.#folder, name), { force: true });
  }

  /** Half a line cannot be tested, so it goes too. */
  async remove(isUnwanted: (run: Run) => boolean): Promise<void> {
    for (const name of await this.#files()) {
      const file = join(this.#folder, name);
      const lines = (await readFile(file, 'utf8')).split('\n').filter(Boolean);
      const kept = lines.filter((line) => {
        const run = parseRun(line);
        return run && !isUnwanted(run);
      });
      if (kept.length < lines.length) await writeFile(file, kept.map((line) => `${line}\n`).join(''));
    }
  }

  async #files(): Promise<string[]> {
    return (await readdir(this.#folder).catch(() => [])).filter((name) => name.endsWith('.jsonl')).sort();
  }
}

function fileOf(time: number): string {
  return `${new Date(time).toISOString().slice(0, 10)}.jsonl`;
}

/** A process that was killed may have left half a line. */
function parseRun(line: string): Run | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
