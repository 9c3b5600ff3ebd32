import { isUtf8 } from 'node:buffer';
import { messageOf, Rejection } from '../errors';
import type { ByteWindow, Reading } from './byte-window';
import type { Examples } from './examples';
import { type Json, type JsonObject, parseJson } from './json';
import { LIMITS, sizeText, WHOLE_VALUE_BYTES } from './limits';
import type { Picker } from './pick';
import { CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, OPEN_ARRAY, OPEN_OBJECT, ValueScanner } from './value-scanner';

/** A stretch of the input: a line, a document, or one item of a streamed array. It has records, or a reason why not. */
export interface Piece {
  start: number;
  end: number;
  /** Absent past the limit on a record's size. */
  bytes?: Buffer;
  records?: Json[];
  reason?: string;
  /** How many keys into its document a streamed item lies. Absent for a whole document. */
  step?: number;
}

export interface SplitOptions {
  picker: Picker;
  keepSpelling: boolean;
  /** The size above which a value is streamed. */
  wholeBytes?: number;
  /** Kept fields of streamed objects, by offset. They can follow the records, so a first reading fills this for a second. */
  surroundings?: Map<number, JsonObject>;
  /** Is told of the fields around the records that are left out. */
  unkept?: Examples;
}

const TOO_LARGE = `The value is larger than the limit of ${sizeText(LIMITS.recordBytes)} for a record. If it holds the records, say where with "records".`;
/** How much of a line is looked at to judge it. */
const LINE_VIEW = 1 << 16;
const NULL_START = 0x6e;
const SCALARS = /^(?:\s*(?:"(?:[^"\\]|\\.)*"|[-+.\deE]+|true|false|null)(?=\s|$))+\s*(?:[[{].*)?$/s;

/** Parses one value's bytes, or says why they are none. */
export function parseBytes(bytes: Buffer, keepSpelling: boolean): Json {
  if (!isUtf8(bytes)) throw new Rejection('The bytes are neither UTF-8 nor UTF-16. Save or send them as UTF-8.');
  try {
    return parseJson(bytes.toString(), keepSpelling);
  } catch (error) {
    throw new Rejection(`Not valid JSON: ${messageOf(error).replace(/\s+/g, ' ').toWellFormed()}`);
  }
}

/** Splits UTF-8 input into pieces: one value, an array of records, JSON Lines and concatenated values alike. */
export class Splitter {
  readonly #input: ByteWindow;
  readonly #picker: Picker;
  readonly #keepSpelling: boolean;
  readonly #wholeBytes: number;
  readonly #surroundings: Map<number, JsonObject>;
  readonly #unkept: Examples | undefined;
  /** Whether the document being streamed had the records' path. */
  #found = false;

  constructor(input: ByteWindow, options: SplitOptions) {
    this.#input = input;
    this.#picker = options.picker;
    this.#keepSpelling = options.keepSpelling;
    this.#wholeBytes = options.wholeBytes ?? WHOLE_VALUE_BYTES;
    this.#surroundings = options.surroundings ?? new Map();
    this.#unkept = options.unkept;
  }

  *pieces(): Reading<void, Piece> {
    const input = this.#input;
    let lineEnd = -1;
    for (;;) {
      input.hold = input.position;
      const before = input.position;
      const first = yield* input.skipBlanks();
      if (first === undefined) return;
      const start = input.position;
      input.hold = start;
      if (!input.has(this.#wholeBytes + LINE_VIEW)) yield* input.fill(this.#wholeBytes + LINE_VIEW);

      if (start > lineEnd) {
        lineEnd = input.lineEnd(start);
        const line = this.#wholeLine(first, lineEnd);
        if (line) {
          yield line;
          continue;
        }
      }
      const lastLineFeed = input.slice(before, start)?.lastIndexOf(0x0a) ?? -1;
      const indent = start - before - 1 - lastLineFeed;
      yield* this.#topValue(first, lineEnd, indent);
    }
  }

  /** JSON Lines, the usual case, needs no scan. */
  #wholeLine(first: number, lineEnd: number): Piece | undefined {
    const input = this.#input;
    const start = input.position;
    const end = input.at(lineEnd - 1) === 0x0d ? lineEnd - 1 : lineEnd;
    const closes = input.at(end - 1) === (first === OPEN_ARRAY ? CLOSE_ARRAY : CLOSE_OBJECT);
    if (!closes || end - start > this.#wholeBytes) return undefined;
    const value = this.#tryParse(start, end);
    if (value === undefined) return undefined;
    input.position = end;
    return this.#piece(start, () => this.#picker.pick(value, this.#unkept));
  }

  *#topValue(first: number, lineEnd: number, indent: number): Reading<void, Piece> {
    const input = this.#input;
    const start = input.position;
    const isContainer = first === OPEN_ARRAY || first === OPEN_OBJECT;
    const scanner = this.#scanWhole();
    if (scanner.state === 'open' && this.#canEnter(first, 0)) return yield* this.#streamDocument();
    yield* this.#scanRest(scanner);

    if (scanner.state === 'complete') {
      if (!input.slice(start, input.position)) return yield this.#broken(start, TOO_LARGE);
      // `404 not found` is a bad line, not the number 404.
      const standsAlone =
        isContainer || lineEnd - start > LINE_VIEW || SCALARS.test(input.slice(start, lineEnd)?.toString() ?? '');
      const value = standsAlone ? this.#tryParse(start, input.position) : undefined;
      if (value !== undefined) return yield this.#piece(start, () => this.#picker.pick(value, this.#unkept));
    }
    if (start >= input.base) input.position = start;
    yield* input.skipLine();
    if (isContainer) yield* this.#skipContinuation(indent);
    yield this.#broken(start);
  }

  /** The lines that belong to a broken value go with it. Read alone, they would give rows that were never records. */
  *#skipContinuation(indent: number): Reading<void> {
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

  *#streamDocument(): Reading<void, Piece> {
    const input = this.#input;
    const start = input.position;
    this.#found = false;
    const isWhole = yield* this.#enter(0, undefined);
    if (isWhole) {
      if (!this.#found) yield this.#broken(start, this.#picker.missingReason());
      return;
    }
    // Past a break in the structure nothing can be trusted.
    const broken = input.hold;
    input.position = input.end;
    while (!input.finished) {
      yield* input.fill(1 << 20);
      input.position = input.end;
    }
    const reason = `The JSON is broken or cut short near byte ${broken}; the records before it were read.`;
    yield { ...this.#broken(broken, reason), step: 0 };
  }

  #canEnter(first: number | undefined, step: number): boolean {
    return first === OPEN_ARRAY || (first === OPEN_OBJECT && step < this.#picker.steps.length);
  }

  /** Streams the array or object at the position. False if its structure is broken. */
  *#enter(step: number, outer: JsonObject | undefined): Reading<boolean, Piece> {
    const input = this.#input;
    const start = input.position;
    input.position++;
    const isArray = input.at(start) === OPEN_ARRAY;
    const closer = isArray ? CLOSE_ARRAY : CLOSE_OBJECT;
    const isRecordList = isArray && step === this.#picker.steps.length;
    input.hold = input.position;
    let next = yield* input.skipBlanks();
    // An empty list on the way has no records, and is no error.
    this.#found ||= isRecordList || (isArray && next === closer);
    while (next !== closer) {
      const entry = isArray ? this.#item(step, outer, isRecordList) : this.#member(start, step, outer);
      const isWhole = yield* entry;
      if (!isWhole) return false;
      input.hold = input.position;
      next = yield* input.skipBlanks();
      if (next === COMMA) input.position++;
      else if (next !== closer) return false;
    }
    input.position++;
    return true;
  }

  *#member(objectStart: number, step: number, outer: JsonObject | undefined): Reading<boolean, Piece> {
    const input = this.#input;
    const key = yield* this.#nextValue(true);
    if (typeof key !== 'string') return false;
    const separator = yield* input.skipBlanks();
    if (separator !== COLON) return false;
    input.position++;
    const around = this.#surroundings.get(objectStart) ?? {};
    if (key === this.#picker.steps[step]) {
      const kept = this.#picker.keep(around, step, outer);
      return yield* this.#item(step + 1, kept, false);
    }
    const wanted = this.#picker.keepsFrom(step, key);
    const isNull = (yield* input.skipBlanks()) === NULL_START;
    const value = yield* this.#nextValue(wanted);
    if (this.#unkept && !isNull) this.#picker.findUnkept(step, key, wanted ? value : undefined, this.#unkept);
    if (wanted && value !== undefined) this.#surroundings.set(objectStart, { ...around, [key]: value });
    return value !== undefined;
  }

  /** Passes over a value, and gives it if `wanted`, else null. Undefined if it is broken. */
  *#nextValue(wanted: boolean): Reading<Json | undefined> {
    const input = this.#input;
    yield* input.skipBlanks();
    input.hold = input.position;
    const scanner = new ValueScanner();
    yield* this.#scanRest(scanner);
    if (scanner.state === 'broken') return undefined;
    return wanted ? this.#tryParse(input.hold, input.position) : null;
  }

  *#item(step: number, kept: JsonObject | undefined, isRecord: boolean): Reading<boolean, Piece> {
    const input = this.#input;
    const first = yield* input.skipBlanks();
    if (first === undefined) return false;
    const start = input.position;
    input.hold = start;
    if (!input.has(this.#wholeBytes)) yield* input.fill(this.#wholeBytes);
    const scanner = this.#scanWhole();
    if (scanner.state === 'open' && !isRecord && this.#canEnter(first, step)) return yield* this.#enter(step, kept);
    if (scanner.state === 'open') yield* this.#scanRest(scanner);
    if (scanner.state === 'broken') return false;

    const bytes = input.slice(start, input.position);
    const piece = this.#piece(start, () => {
      if (!bytes) throw new Rejection(TOO_LARGE);
      const value = parseBytes(bytes, this.#keepSpelling);
      const records: Json[] = [];
      const hasPath = this.#picker.pickInto(records, isRecord ? [value] : value, step, kept, this.#unkept, true);
      this.#found ||= hasPath;
      return records;
    });
    piece.step = step;
    yield piece;
    return true;
  }

  /** Scans a value if it is small enough to parse whole. If it is not, the scanner is new and the position is unmoved. */
  #scanWhole(): ValueScanner {
    const input = this.#input;
    const scanner = new ValueScanner();
    const limit = Math.min(input.end, input.position + this.#wholeBytes);
    const end = input.base + scanner.scan(input.bytes, input.position - input.base, limit - input.base);
    if (input.finished && end === input.end) scanner.finish();
    if (scanner.state === 'open') return new ValueScanner();
    input.position = end;
    return scanner;
  }

  *#scanRest(scanner: ValueScanner): Reading<void> {
    const input = this.#input;
    while (scanner.state === 'open') {
      input.position = input.base + scanner.scan(input.bytes, input.position - input.base, input.bytes.length);
      if (input.finished) scanner.finish();
      else if (scanner.state === 'open') yield* input.fill(WHOLE_VALUE_BYTES);
    }
  }

  #tryParse(start: number, end: number): Json | undefined {
    const bytes = this.#input.slice(start, end);
    try {
      return bytes && parseBytes(bytes, this.#keepSpelling);
    } catch {
      return undefined;
    }
  }

  #piece(start: number, records: () => Json[]): Piece {
    const end = this.#input.position;
    const bytes = this.#input.slice(start, end);
    try {
      return { start, end, bytes, records: records() };
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      return { start, end, bytes, reason: error.message };
    }
  }

  #broken(start: number, reason?: string): Piece {
    return this.#piece(start, () => {
      const bytes = this.#input.slice(start, this.#input.position);
      if (!reason && bytes) parseBytes(bytes, false);
      throw new Rejection(reason ?? (bytes ? 'Not valid JSON.' : TOO_LARGE));
    });
  }
}
