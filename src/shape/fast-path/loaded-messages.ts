import type { Kernel } from '../../kernel/kernel';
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
  readonly #starts: number;
  readonly #rowCounts: number;
  #count = 0;
  /** The bytes of the loaded messages. */
  #length = 0;

  constructor(kernel: Kernel) {
    this.#kernel = kernel;
    this.#text = kernel.call.allocate(MOST_BYTES);
    this.#starts = kernel.call.allocate(4 * (MOST_MESSAGES + 1));
    this.#rowCounts = kernel.call.allocate(4 * MOST_MESSAGES);
  }

  /**
   * Replaces the loaded messages with as many as fit, from `messages[first]` on. Returns how many: 0 if the first is
   * too large.
   */
  load(bodies: readonly Buffer[], messages: readonly number[], first: number): number {
    const end = Math.min(messages.length, first + MOST_MESSAGES);
    this.#count = 0;
    this.#length = 0;
    this.#kernel.words[this.#starts >> 2] = this.#text;
    this.#append(bodies, messages, first, end, true);
    const rest = first + this.#count;
    if (rest < end && !isPlainJson(bodies[messages[rest] as number] as Buffer)) {
      const texts = decodeBodies(bodies, messages.slice(rest, end), MOST_BYTES - this.#length);
      this.#append(texts, [...texts.keys()], 0, texts.length, false);
    }
    return this.#count;
  }

  /** Stops at a text that does not fit or, with `onlyPlain`, at one that may need decoding. */
  #append(texts: readonly Buffer[], picks: readonly number[], first: number, end: number, onlyPlain: boolean): void {
    const { bytes, words } = this.#kernel;
    const limit = this.#text + MOST_BYTES;
    let to = this.#text + this.#length;
    let count = this.#count;
    for (let at = first; at < end; at++) {
      const text = texts[picks[at] as number] as Buffer;
      const next = to + text.length + 1;
      if (next > limit || (onlyPlain && !isPlainJson(text))) break;
      copyInto.call(bytes, text, to);
      bytes[next - 1] = 0;
      to = next;
      words[(this.#starts >> 2) + ++count] = to;
    }
    this.#count = count;
    this.#length = to - this.#text;
  }

  /**
   * Reads the loaded messages from `first` on, until one needs the reference path. `rowCounts` is valid until the
   * kernel's next call.
   */
  read(first: number, end: number, firstRow: number): { rowCounts: Int32Array; bytes: number; endRow: number } {
    const { call } = this.#kernel;
    const count = call.readMessages(this.#starts + 4 * first, end - first, firstRow, this.#rowCounts);
    const { words } = this.#kernel;
    const startOf = (message: number): number => words[(this.#starts >> 2) + message] as number;
    return {
      rowCounts: words.subarray(this.#rowCounts >> 2, (this.#rowCounts >> 2) + count),
      bytes: startOf(first + count) - startOf(first) - count,
      endRow: call.nextRow(),
    };
  }
}
