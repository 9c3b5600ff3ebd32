import type { Kernel } from '../../kernel/kernel';
import type { Origins } from '../origins';
import { decodeBodies, isPlainJson } from './decode-bodies';

/** Few enough to stay in the processor's cache until they are read, and enough to be worth a call to zlib. */
const MOST_BYTES = 512 << 10;
const MOST_MESSAGES = 1024;

/** V8 would look `set` up anew for each message. */
const copyInto = Uint8Array.prototype.set;

/** Decodes many small messages into a kernel's memory, so that one call into the kernel can read them all. */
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
  }

  /**
   * Replaces the loaded messages with as many as fit, from `messages[first]` on. Returns how many: 0 if the first is
   * too large.
   */
  load(bodies: readonly Buffer[], messages: Int32Array, first: number): number {
    const { bytes, words } = this.#kernel;
    const numbers = messages.subarray(first, first + MOST_MESSAGES);
    const starts = words.subarray(this.#starts >> 2);
    const limit = this.#text + MOST_BYTES;
    words.set(numbers, this.#numbers >> 2);
    starts[0] = this.#text;
    let count = copyTexts(bodies, numbers, bytes, starts, limit, true);
    if (count < numbers.length && !isPlainJson(bodies[numbers[count] as number] as Buffer)) {
      const texts = decodeBodies(bodies, numbers.subarray(count), limit - (starts[count] as number));
      count += copyTexts(texts, Int32Array.from(texts.keys()), bytes, starts.subarray(count), limit, false);
    }
    this.#count = count;
    return count;
  }

  /** Reads the loaded messages from `first` on, until one needs the reference path. Adds their rows to `origins`. */
  read(first: number, origins: Origins): { count: number; rows: number; bytes: number } {
    const kernel = this.#kernel;
    const starts = this.#starts + 4 * first;
    const count = kernel.call.readMessages(starts, this.#count - first, origins.count, this.#rowCounts);
    const rows = kernel.call.nextRow() - origins.count;

    const indexes = kernel.call.allocate(8 * rows);
    const messages = kernel.call.allocate(4 * rows);
    kernel.call.listOrigins(this.#numbers + 4 * first, this.#rowCounts, count, messages, indexes);
    const { words, doubles } = kernel;
    origins.addAll(
      words.subarray(messages >> 2, (messages >> 2) + rows),
      doubles.subarray(indexes >> 3, (indexes >> 3) + rows),
    );
    kernel.call.freeFrom(indexes);

    const bytes = (words[(starts >> 2) + count] as number) - (words[starts >> 2] as number) - count;
    return { count, rows, bytes };
  }
}

/**
 * Copies the picked texts into `memory` from `starts[0]` on, each with a zero byte after it, and fills in `starts`.
 * Stops at a text that would pass `limit` or, with `onlyPlain`, that may need decoding. Returns how many it copied.
 */
function copyTexts(
  texts: readonly Buffer[],
  picks: Int32Array,
  memory: Buffer,
  starts: Int32Array,
  limit: number,
  onlyPlain: boolean,
): number {
  let count = 0;
  for (; count < picks.length; count++) {
    const text = texts[picks[count] as number] as Buffer;
    const start = starts[count] as number;
    const next = start + text.length + 1;
    if (next > limit || (onlyPlain && !isPlainJson(text))) break;
    copyInto.call(memory, text, start);
    memory[next - 1] = 0;
    starts[count + 1] = next;
  }
  return count;
}
