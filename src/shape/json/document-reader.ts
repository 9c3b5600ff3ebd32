import { AVRO_MAGIC, isAvroContainer } from '../encoding';
import { WHOLE_VALUE_BYTES } from '../limits';
import type { ExampleNames } from '../records/examples';
import type { RecordPicker } from '../records/pick';
import { ByteWindow, NEEDS_INPUT, type Parser } from './byte-window';
import { DocumentStreamer, type StreamOptions } from './document-streamer';
import type { Piece } from './piece';
import { LINE_VIEW, TOO_LARGE, ValueReader } from './value-reader';
import { CLOSE_ARRAY, CLOSE_OBJECT, OPEN_ARRAY, OPEN_OBJECT } from './value-scanner';
import type { JsonObject } from './values';

export interface DocumentReaderOptions extends StreamOptions {
  keepSpelling: boolean;
  /** A value larger than this is streamed, not parsed whole. */
  wholeBytes?: number;
}

const SCALARS = /^(?:\s*(?:"(?:[^"\\]|\\.)*"|[-+.\deE]+|true|false|null|NaN|-?Infinity)(?=\s|$))+\s*(?:[[{].*)?$/s;

/**
 * Reads UTF-8 input as a sequence of pieces, each with its records or the reason why it has none. The input may be one
 * value, an array of records, JSON Lines, concatenated values or an Avro container.
 *
 * This class handles top-level values. A document that is too large to parse whole, or has some broken records, goes to
 * a `DocumentStreamer`.
 */
export class DocumentReader {
  readonly #input: ByteWindow;
  readonly #values: ValueReader;
  readonly #streamer: DocumentStreamer;
  readonly #picker: RecordPicker;
  readonly #keepSpelling: boolean;
  readonly #wholeBytes: number;
  readonly #surroundings: Map<number, JsonObject>;
  readonly #unkept: ExampleNames | undefined;
  readonly #usesFastPath: (() => boolean) | undefined;

  constructor(input: ByteWindow, options: DocumentReaderOptions) {
    this.#input = input;
    this.#picker = options.picker;
    this.#keepSpelling = options.keepSpelling;
    this.#wholeBytes = options.wholeBytes ?? WHOLE_VALUE_BYTES;
    this.#surroundings = options.surroundings ?? new Map();
    this.#unkept = options.unkept;
    this.#usesFastPath = options.usesFastPath;
    this.#values = new ValueReader(input, this.#keepSpelling, this.#wholeBytes);
    this.#streamer = new DocumentStreamer(input, this.#values, this.#wholeBytes, {
      ...options,
      surroundings: this.#surroundings,
    });
  }

  *pieces(): Parser<void, Piece> {
    const input = this.#input;
    yield* input.fill(AVRO_MAGIC.length);
    if (isAvroContainer(input.bytes)) {
      const { avroPieces } = require('../avro/pieces') as typeof import('../avro/pieces');
      return yield* avroPieces(input, (document) => this.#picker.pick(document, this.#unkept));
    }
    let lineEnd = -1;
    for (;;) {
      input.retainFrom = input.position;
      const before = input.position;
      const first = yield* input.skipBlanks();
      if (first === undefined) return;
      const start = input.position;
      input.retainFrom = start;
      if (!input.has(this.#wholeBytes + LINE_VIEW)) yield* input.fill(this.#wholeBytes + LINE_VIEW);

      if (start > lineEnd) {
        if (this.#usesFastPath?.() && (yield* this.#values.tryFastPath(false))) continue;
        lineEnd = input.lineEnd(start);
        const line = this.#parseLine(first, lineEnd);
        if (line) {
          yield line;
          continue;
        }
      }
      const lastLineFeed = input.slice(before, start)?.lastIndexOf(0x0a) ?? -1;
      const indent = start - before - 1 - lastLineFeed;
      yield* this.#readTopValue(first, lineEnd, indent);
    }
  }

  /** Parses the rest of the line as one value, if it is one. This spares JSON Lines, the usual case, a scan. */
  #parseLine(first: number, lineEnd: number): Piece | undefined {
    const input = this.#input;
    const start = input.position;
    const end = input.at(lineEnd - 1) === 0x0d ? lineEnd - 1 : lineEnd;
    const closes = input.at(end - 1) === (first === OPEN_ARRAY ? CLOSE_ARRAY : CLOSE_OBJECT);
    if (!closes || end - start > this.#wholeBytes) return undefined;
    const value = this.#values.tryParse(start, end);
    if (value === undefined) return undefined;
    input.position = end;
    return this.#values.piece(start, () => this.#picker.pick(value, this.#unkept));
  }

  *#readTopValue(first: number, lineEnd: number, indent: number): Parser<void, Piece> {
    const input = this.#input;
    const start = input.position;
    const isContainer = first === OPEN_ARRAY || first === OPEN_OBJECT;
    const scanner = this.#values.scanWhole();
    if (scanner.state === 'open' && this.#streamer.canEnter(first, 0)) return yield* this.#streamer.streamDocument();
    yield* this.#values.scanRest(scanner);

    if (scanner.state === 'complete') {
      if (!input.slice(start, input.position)) return yield this.#values.brokenPiece(start, TOO_LARGE);
      // `404 not found` is a bad line, not the number 404.
      const standsAlone =
        isContainer || lineEnd - start > LINE_VIEW || SCALARS.test(input.slice(start, lineEnd)?.toString() ?? '');
      const value = standsAlone ? this.#values.tryParse(start, input.position) : undefined;
      if (value !== undefined) return yield this.#values.piece(start, () => this.#picker.pick(value, this.#unkept));
    }
    if (start >= input.base) input.position = start;
    if (isContainer && start >= input.base && this.#hasGoodRecords()) return yield* this.#streamer.streamDocument();
    yield* input.skipLine();
    if (isContainer) yield* this.#skipContinuation(indent);
    yield this.#values.brokenPiece(start);
  }

  /**
   * Whether the invalid document at the position is broken only inside some of its records, so that the others can be
   * saved. A trial run finds out, because any other fault must send the whole document to quarantine.
   */
  #hasGoodRecords(): boolean {
    const input = this.#input;
    const start = input.position;
    if (this.#picker.steps.length === 0) return false;
    const view = this.#streamer.documentView(start, Math.max(this.#wholeBytes, WHOLE_VALUE_BYTES));
    const trial = new DocumentReader(ByteWindow.over(view, start), {
      picker: this.#picker,
      keepSpelling: this.#keepSpelling,
      wholeBytes: 0,
      surroundings: this.#surroundings,
    });
    const parser = trial.#streamer.enter(0, undefined);
    let goodUntil = start;
    let hasBroken = false;
    let next = parser.next();
    for (; !next.done; next = parser.next()) {
      if (next.value !== NEEDS_INPUT && next.value.records) goodUntil = next.value.end;
      else hasBroken = true;
    }
    // A document that is too large to try whole is streamed as any other of its size.
    const isLarge = view.length >= WHOLE_VALUE_BYTES && goodUntil - start > view.length / 2;
    return hasBroken && goodUntil > start && (next.value || isLarge);
  }

  /**
   * Skips the remaining lines of a broken multi-line value. Read alone, they would give rows that were never records.
   */
  *#skipContinuation(indent: number): Parser<void> {
    const input = this.#input;
    let inList = false;
    let end = input.position;
    for (;;) {
      if (!input.has(LINE_VIEW)) yield* input.fill(LINE_VIEW);
      if (input.position === input.end) break;
      const lineStart = input.position + 1;
      const viewEnd = Math.min(input.lineEnd(lineStart), input.position + LINE_VIEW);
      const line = input.bytes.toString('latin1', lineStart - input.base, viewEnd - input.base);
      const text = line.trim();
      const isItem = /[\]}],$/.test(text);
      const continues = inList || isItem || /^[\]},"]/.test(text) || line.search(/\S/) > indent;
      if (text !== '' && !continues) {
        input.position = Math.max(end, input.base);
        return;
      }
      input.position++;
      yield* input.skipLine();
      if (text !== '') {
        end = input.position;
        inList = isItem;
      }
    }
  }
}
