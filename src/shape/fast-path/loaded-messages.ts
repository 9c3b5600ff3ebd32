import type { Kernel } from '../../kernel/kernel';
import type { Origins } from '../origins';

/** Few enough to stay in the processor's cache until they are read. */
const MOST_BYTES = 512 << 10;
const MOST_MESSAGES = 1024;

/** V8 would look `set` up anew for each message. */
const copyInto = Uint8Array.prototype.set;

/** Copies many small messages into a kernel's memory, so that one call into the kernel can decode and read them all. */
export class LoadedMessages {
  readonly #kernel: Kernel;
  readonly #text: number;
  /** The addresses of three lists: where each message starts, its number in the batch, and how many rows it made. */
  readonly #starts: number;
  readonly #numbers: number;
  readonly #rowCounts: number;
  #count = 0;

  constructor(kernel: Kernel) {
    this.#kernel = kernel;
    this.#text = kernel.call.allocate(MOST_BYTES);
    this.#starts = kernel.call.allocate(4 * (MOST_MESSAGES + 1));
    this.#numbers = kernel.call.allocate(4 * MOST_MESSAGES);
    this.#rowCounts = kernel.call.allocate(4 * MOST_MESSAGES);
    kernel.call.prepareDecoding();
  }

  /**
   * Replaces the loaded messages with as many as fit, from `messages[first]` on. Returns how many: 0 if the first is
   * too large.
   */
  load(bodies: readonly Buffer[], messages: Int32Array, first: number): number {
    const { bytes, words } = this.#kernel;
    const numbers = messages.subarray(first, first + MOST_MESSAGES);
    const starts = words.subarray(this.#starts >> 2);
    words.set(numbers, this.#numbers >> 2);
    starts[0] = this.#text;
    this.#count = copyBodies(bodies, numbers, bytes, starts, this.#text + MOST_BYTES);
    return this.#count;
  }

  /**
   * Reads the loaded messages from `first` on, until one needs the reference path or their text has reached
   * `mostBytes`. Adds their rows to `origins`.
   */
  read(first: number, origins: Origins, mostBytes: number): { count: number; rows: number; bytes: number } {
    const { call } = this.#kernel;
    const starts = this.#starts + 4 * first;
    // The kernel takes a 32-bit integer.
    const room = Math.min(mostBytes, 2 ** 30);
    const count = call.readMessages(starts, this.#count - first, origins.count, this.#rowCounts, room);
    const rows = call.nextRow() - origins.count;

    const indexes = call.allocate(8 * rows);
    const messages = call.allocate(4 * rows);
    call.listOrigins(this.#numbers + 4 * first, this.#rowCounts, count, messages, indexes);
    const { words, doubles } = this.#kernel;
    origins.addAll(
      words.subarray(messages >> 2, (messages >> 2) + rows),
      doubles.subarray(indexes >> 3, (indexes >> 3) + rows),
    );
    call.freeFrom(indexes);
    return { count, rows, bytes: call.lastTextBytes() };
  }
}

/**
 * Copies the numbered bodies into `memory` from `starts[0]` on, each with a zero byte after it, and fills in `starts`.
 * Returns how many fit before `limit`.
 */
function copyBodies(
  bodies: readonly Buffer[],
  numbers: Int32Array,
  memory: Buffer,
  starts: Int32Array,
  limit: number,
): number {
  let count = 0;
  for (; count < numbers.length; count++) {
    const body = bodies[numbers[count] as number] as Buffer;
    const start = starts[count] as number;
    const end = start + body.length;
    if (end >= limit) break;
    copyInto.call(memory, body, start);
    memory[end] = 0;
    starts[count + 1] = end + 1;
  }
  return count;
}
