import type { Remove } from './actions';
import type { Checkpoint } from './listing';

/**
 * The files that a table has removed within its retention. A busy table has half a million, which only vacuum and the
 * next checkpoint need. So they stay in a checkpoint, and only those that came after it are held in memory.
 */
export class Tombstones {
  /** Has those that are not held. Undefined if all are. */
  checkpoint: Checkpoint | undefined;
  /** That checkpoint is gone, so the table must be read again. */
  isLost = false;
  #stored = 0;
  readonly #held = new Map<string, { remove: Remove; version: number }>();

  /** Zero only if there are none. It may count some that have expired. */
  get size(): number {
    return this.#stored + this.#held.size;
  }

  get heldCount(): number {
    return this.#held.size;
  }

  /** Those that are held: all of them, for a table that is opened with `holdsTombstones`. */
  values(): Remove[] {
    return [...this.#held.values()].map(({ remove }) => remove);
  }

  /** Among those that are held, by decoded path. */
  get(path: string): Remove | undefined {
    return this.#held.get(path)?.remove;
  }

  set(path: string, remove: Remove, version: number): void {
    this.#held.set(path, { remove, version });
  }

  delete(path: string): void {
    this.#held.delete(path);
  }

  /** Lets go of those that a checkpoint has. `count` is how many that is, if it is known. */
  leaveTo(checkpoint: Checkpoint, count?: number): void {
    if (checkpoint.version < (this.checkpoint?.version ?? -1)) return;
    const before = this.size;
    for (const [path, { version }] of this.#held) if (version <= checkpoint.version) this.#held.delete(path);
    this.#stored = count ?? before - this.#held.size;
    this.checkpoint = checkpoint;
  }

  forgetBefore(time: number): void {
    for (const [path, { remove }] of this.#held) if ((remove.deletionTimestamp ?? 0) < time) this.#held.delete(path);
  }
}
