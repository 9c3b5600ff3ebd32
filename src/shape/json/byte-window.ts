import { LIMITS } from '../limits';

/** What a parser yields when it needs more input. The caller answers with `ByteWindow.push` or `finish`. */
export const NEEDS_INPUT = Symbol('more input');
/** A generator that parses from a `ByteWindow`. It yields items, pauses when it needs input, and returns a result. */
export type Parser<Result, Item = never> = Generator<Item | typeof NEEDS_INPUT, Result, void>;

const [TAB, LINE_FEED, RETURN, RECORD_SEPARATOR, SPACE] = [0x09, 0x0a, 0x0d, 0x1e, 0x20];

/**
 * A sliding window over input of any length. It does no I/O itself, so events and streamed files can share one parser.
 * All offsets count from the start of the input.
 */
export class ByteWindow {
  bytes: Buffer = Buffer.alloc(0);
  /** The offset of `bytes[0]`. */
  base = 0;
  position = 0;
  /** The window retains the bytes from this offset on when it slides, up to the limit on a record's size. */
  retainFrom = 0;
  finished = false;
  #parts: Buffer[] = [];
  #partBytes = 0;

  /** A window over input that is all in memory. `base` is the offset of the first byte. */
  static over(bytes: Buffer, base: number = 0): ByteWindow {
    const window = new ByteWindow();
    window.base = base;
    window.position = base;
    window.bytes = bytes;
    window.finished = true;
    return window;
  }

  get end(): number {
    return this.base + this.bytes.length;
  }

  push(part: Buffer): void {
    this.#parts.push(part);
    this.#partBytes += part.length;
  }

  finish(): void {
    this.finished = true;
  }

  has(count: number): boolean {
    return this.finished || this.end - this.position >= count;
  }

  /** Brings at least `count` bytes after the position into view, or all that is left. */
  *fill(count: number): Parser<void> {
    if (this.has(count)) return;
    // Wait for twice what is needed, so that `concat` copies each byte only about twice.
    while (!this.finished && this.end + this.#partBytes - this.position < 2 * count) yield NEEDS_INPUT;
    const kept =
      this.retainFrom >= this.base && this.position - this.retainFrom <= LIMITS.recordBytes
        ? this.retainFrom
        : this.position;
    this.bytes = Buffer.concat([this.bytes.subarray(kept - this.base), ...this.#parts.splice(0)]);
    this.base = kept;
    this.#partBytes = 0;
  }

  at(offset: number): number | undefined {
    return this.bytes[offset - this.base];
  }

  /** The bytes between two offsets. Undefined if they were too many for the window to retain. */
  slice(start: number, end: number): Buffer | undefined {
    return start < this.base || end - start > LIMITS.recordBytes
      ? undefined
      : this.bytes.subarray(start - this.base, end - this.base);
  }

  /** The offset of the next line feed, or the end of what is in view. */
  lineEnd(from: number): number {
    const index = this.bytes.indexOf(LINE_FEED, from - this.base);
    return index < 0 ? this.end : this.base + index;
  }

  /** Skips white space and returns the next byte, or undefined at the end of the input. */
  *skipBlanks(): Parser<number | undefined> {
    for (;;) {
      if (!this.has(3)) yield* this.fill(1 << 20);
      const byte = this.at(this.position);
      if (byte === SPACE || byte === LINE_FEED || byte === RETURN || byte === TAB || byte === RECORD_SEPARATOR)
        this.position++;
      // A byte-order mark; files that were joined have one in the middle too.
      else if (byte === 0xef && this.at(this.position + 1) === 0xbb && this.at(this.position + 2) === 0xbf)
        this.position += 3;
      else return byte;
    }
  }

  *skipLine(): Parser<void> {
    for (this.position = this.lineEnd(this.position); this.position === this.end && !this.finished; ) {
      yield* this.fill(1 << 20);
      this.position = this.lineEnd(this.position);
    }
  }
}
