import { randomUUID } from 'node:crypto';
import type { Destination } from '../../pipeline/destination';
import { digest } from '../../text';
import type { BatchSize } from './large-batch';

/**
 * A marker file for the events that a process is shaping. If another process finds it, the first may have crashed on
 * them.
 */
interface Attempt {
  process: string;
  first: number;
  count: number;
  /** Once the batch is down to one event: how many processes have crashed on it, and when the first crash was found. */
  deaths: number;
  since: number;
}

const PROCESS = randomUUID();
/**
 * An event is quarantined only after this many crashes and this much time. Both are needed, because the marker of
 * another live owner of the partition briefly looks like a crash.
 */
const FATAL_CRASHES = 3;
const FATAL_AFTER_MS = 60_000;

export const FATAL_REASON = `The process ended ${FATAL_CRASHES} times while reading this message, most likely for lack of memory. Redrive it on a larger machine.`;

/** The guard costs three storage calls, so it is used only for a batch that has failed before or has a large body. */
export function needsGuard({ hasLargeBody }: BatchSize, retries: number): boolean {
  return retries >= 2 || hasLargeBody;
}

/**
 * Isolates a poison event, one that kills the process, by halving the batch after each crash.
 * A storage outage is not mistaken for a crash: the marker exists only while events are shaped, which makes no storage
 * call, and a process ignores its own marker.
 */
export class CrashGuard {
  readonly #destination: Destination;
  readonly #path: string;
  readonly #process: string;
  #maxEvents = Number.POSITIVE_INFINITY;

  constructor(destination: Destination, partition: string, process: string = PROCESS) {
    this.#destination = destination;
    this.#path = `bronze/${destination.table}/_attempts/${digest(partition)}.json`;
    this.#process = process;
  }

  /**
   * Writes the marker. Returns how many of the waiting events to shape at once, or 0 to quarantine the first one
   * unread.
   */
  async enter(first: number, waiting: number): Promise<number> {
    const { store, clock } = this.#destination.lake;
    const bytes = await store.read(this.#path);
    const last = bytes && (JSON.parse(bytes.toString()) as Attempt);
    const attempt: Attempt = { process: this.#process, first, count: 0, deaths: 0, since: clock.now() };
    if (last?.first === first && last.process !== this.#process) {
      this.#maxEvents = Math.ceil(last.count / 2);
      if (last.count === 1) {
        attempt.deaths = last.deaths + 1;
        attempt.since = last.since;
      }
      if (attempt.deaths >= FATAL_CRASHES && clock.now() - attempt.since >= FATAL_AFTER_MS) {
        this.#maxEvents = Number.POSITIVE_INFINITY;
        return 0;
      }
    }
    attempt.count = Math.min(waiting, this.#maxEvents);
    await store.write(this.#path, Buffer.from(JSON.stringify(attempt)));
    return attempt.count;
  }

  leave(): Promise<void> {
    return this.#destination.lake.store.remove(this.#path);
  }
}
