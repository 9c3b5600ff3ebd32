import { randomUUID } from 'node:crypto';
import type { Destination } from '../../pipeline/destination';
import { digest } from '../../text';
import type { BatchSize } from './large-batch';

/** Events that a process is shaping. If another process finds this, the first may have died of them. */
interface Attempt {
  process: string;
  first: number;
  count: number;
  /** For a single event: how many processes have died of it, and when the first was found. */
  deaths: number;
  since: number;
}

const PROCESS = randomUUID();
const LARGE_BYTES = 4 << 20;
/** Both must hold, since other owners of the partition that are still at work look like deaths for a moment. */
const FATAL_DEATHS = 3;
const FATAL_AFTER_MS = 60_000;

export const FATAL_REASON = `The process ended ${FATAL_DEATHS} times while reading this message, most likely for lack of memory. Redrive it on a larger machine.`;

/** The guard costs three storage calls, so it is only for a batch that has failed before or that unpacks to much. */
export function needsGuard({ mostUnpacked }: BatchSize, retries: number): boolean {
  return retries >= 2 || mostUnpacked > LARGE_BYTES;
}

/**
 * Singles out an event that ends the process, by halving the batch after each death. The note stands only while events
 * are shaped, which calls no store, and a process never counts its own note: a failing store is not taken for a death.
 */
export class CrashGuard {
  readonly #destination: Destination;
  readonly #path: string;
  readonly #process: string;
  #most = Number.POSITIVE_INFINITY;

  constructor(destination: Destination, partition: string, process: string = PROCESS) {
    this.#destination = destination;
    this.#path = `bronze/${destination.table}/_attempts/${digest(partition)}.json`;
    this.#process = process;
  }

  /** Gives how many of the waiting events to shape at once, or 0 if the first is not to be read at all. */
  async enter(first: number, waiting: number): Promise<number> {
    const { store, clock } = this.#destination.lake;
    const bytes = await store.read(this.#path);
    const last = bytes && (JSON.parse(bytes.toString()) as Attempt);
    const attempt: Attempt = { process: this.#process, first, count: 0, deaths: 0, since: clock.now() };
    if (last?.first === first && last.process !== this.#process) {
      this.#most = Math.ceil(last.count / 2);
      if (last.count === 1) {
        attempt.deaths = last.deaths + 1;
        attempt.since = last.since;
      }
      if (attempt.deaths >= FATAL_DEATHS && clock.now() - attempt.since >= FATAL_AFTER_MS) {
        this.#most = Number.POSITIVE_INFINITY;
        return 0;
      }
    }
    attempt.count = Math.min(waiting, this.#most);
    await store.write(this.#path, Buffer.from(JSON.stringify(attempt)));
    return attempt.count;
  }

  leave(): Promise<void> {
    return this.#destination.lake.store.remove(this.#path);
  }
}
