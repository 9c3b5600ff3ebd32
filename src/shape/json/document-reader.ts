import { isUtf8 } from 'node:buffer';
import { messageOf, Rejection } from '../../errors';
import { AVRO_MAGIC, isAvroContainer } from '../encoding';
import { LIMITS, sizeText, WHOLE_VALUE_BYTES } from '../limits';
import type { Examples } from '../records/examples';
import type { Picker } from '../records/pick';
import { brokenRecordEnd, nextDocumentStart } from './broken-record';
import { ByteWindow, MORE, type Reading } from './byte-window';
import { pastBlanks, quoted } from './bytes';
import type { Piece } from './piece';
import { CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, OPEN_ARRAY, OPEN_OBJECT, ValueScanner } from './value-scanner';
import { type Json, type JsonObject, parseJson } from './values';

export interface SplitOptions {
  picker: Picker;
  keepSpelling: boolean;
  /** The size above which a value is streamed. */
  wholeBytes?: number;
  /** Kept fields of streamed objects, by offset. They can follow the records, so a first reading fills this for a second. */
  surroundings?: Map<number, JsonObject>;
  /** Is told of the fields around the records that are left out. */
  unkept?: Examples;
  /** Whether to offer the text that follows, before it is split. */
  offers?(): boolean;
}

const TOO_LARGE = `The value is larger than the limit of ${sizeText(LIMITS.recordBytes)} for a record. If it holds the records, say where with "records".`;
/** How much of a line is looked at to judge it. */
const LINE_VIEW = 1 << 16;
const NULL_START = 0x6e;
const STARTS_AS_WORD = /^(?!null|true|false|NaN|Infin)[a-zA-Z]/;
const SCALARS = /^(?:\s*(?:"(?:[^"\\]|\\.)*"|[-+.\deE]+|true|false|null|NaN|-?Infinity)(?=\s|$))+\s*(?:[[{].*)?$/s;

/** Parses one value's bytes, or says why they are none. */
export function parseBytes(bytes: Buffer, keepSpelling: boolean): Json {
  if (!isUtf8(bytes)) throw new Rejection('The bytes are neither UTF-8 nor UTF-16. Save or send them as UTF-8.');
  try {
    return parseJson(bytes.toString(), keepSpelling);
  } catch (error) {
    throw new Rejection(`Not valid JSON: ${messageOf(error).replace(/\s+/g, ' ').toWellFormed()}`);
  }
}

/** Splits UTF-8 input into pieces: one value, an array of records, JSON Lines and concatenated values alike. Or an Avro container. */
export class Splitter {
  readonly #input: ByteWindow;
  readonly #picker: Picker;
  readonly #keepSpelling: boolean;
  readonly #wholeBytes: number;
  readonly #surroundings: Map<number, JsonObject>;
  readonly #unkept: Examples | undefined;
  readonly #offers: (() => boolean) | undefined;
  /** Whether the document being streamed had the records' path. */
  #found = false;
  /** The opening brackets of what is being streamed. */
  readonly #entered: number[] = [];

  constructor(input: ByteWindow, options: SplitOptions) {
    this.#input = input;
    this.#picker = options.picker;
    this.#keepSpelling = options.keepSpelling;
    this.#wholeBytes = options.wholeBytes ?? WHOLE_VALUE_BYTES;
    this.#surroundings = options.surroundings ?? new Map();
    this.#unkept = options.unkept;
    this.#offers = options.offers;
  }

  *pieces(): Reading<void, Piece> {
    const input = this.#input;
    yield* input.fill(AVRO_MAGIC.length);
    if (isAvroContainer(input.bytes)) {
      const { avroPieces } = require('../avro/pieces') as typeof import('../avro/pieces');
      return yield* avroPieces(input, (document) => this.#picker.pick(document, this.#unkept));
    }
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
        if (this.#offers?.() && (yield* this.#offer(false))) continue;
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

  /** Gives whether any of the text was taken. */
  *#offer(areItems: boolean, kept?: JsonObject): Reading<boolean, Piece> {
    const input = this.#input;
    const start = input.position;
    const piece = {
      start,
      end: start,
      records: [],
      offer: { text: input.bytes.subarray(start - input.base), areItems, kept },
    };
    yield piece;
    input.position = piece.end;
    return piece.end > start;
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
    if (isContainer && start >= input.base && this.#hasGoodRecords()) return yield* this.#streamDocument();
    yield* input.skipLine();
    if (isContainer) yield* this.#skipContinuation(indent);
    yield this.#broken(start);
  }

  /**
   * Whether the document at the position, which is not valid JSON, is broken only inside some of its records. It is read
   * on trial, since any other fault sends it to quarantine whole.
   */
  #hasGoodRecords(): boolean {
    const input = this.#input;
    const start = input.position;
    if (this.#picker.steps.length === 0) return false;
    const view = this.#documentView(start, Math.max(this.#wholeBytes, WHOLE_VALUE_BYTES));
    const trial = new Splitter(ByteWindow.over(view, start), {
      picker: this.#picker,
      keepSpelling: this.#keepSpelling,
      wholeBytes: 0,
      surroundings: this.#surroundings,
    });
    const reading = trial.#enter(0, undefined);
    let goodUntil = start;
    let hasBroken = false;
    let next = reading.next();
    for (; !next.done; next = reading.next()) {
      if (next.value !== MORE && next.value.records) goodUntil = next.value.end;
      else hasBroken = true;
    }
    // A document that is too large to try whole is streamed as any other of its size.
    const isLarge = view.length >= WHOLE_VALUE_BYTES && goodUntil - start > view.length / 2;
    return hasBroken && goodUntil > start && (next.value || isLarge);
  }

  /** The bytes in view from `start` on, up to the next document. */
  #documentView(start: number, most: number): Buffer {
    const { bytes, base } = this.#input;
    const view = bytes.subarray(start - base, start - base + most);
    const [key] = this.#picker.steps;
    return key === undefined ? view : view.subarray(0, nextDocumentStart(view, quoted(key)));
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
  *#enter(step: number, outer: JsonObject | undefined, isMap: boolean = false): Reading<boolean, Piece> {
    this.#entered.push(this.#input.at(this.#input.position) as number);
    const isWhole = yield* this.#entries(step, outer, isMap);
    this.#entered.pop();
    return isWhole;
  }

  *#entries(step: number, outer: JsonObject | undefined, isMap: boolean): Reading<boolean, Piece> {
    const input = this.#input;
    const start = input.position;
    input.position++;
    const isArray = input.at(start) === OPEN_ARRAY;
    const closer = isArray ? CLOSE_ARRAY : CLOSE_OBJECT;
    const isRecordList = isArray && step === this.#picker.steps.length;
    input.hold = input.position;
    let next = yield* input.skipBlanks();
    // An empty list on the way has no records, and is no error.
    this.#found ||= isRecordList || ((isArray || isMap) && next === closer);
    while (next !== closer) {
      let isWhole: boolean;
      if (isArray) isWhole = yield* this.#item(step, outer, isRecordList ? 'record' : 'item');
      else isWhole = yield* isMap ? this.#mapEntry(step, outer) : this.#member(start, step, outer);
      if (!isWhole) return false;
      input.hold = input.position;
      next = yield* input.skipBlanks();
      if (next === COMMA) input.position++;
      else if (next !== closer) return false;
    }
    input.position++;
    return true;
  }

  /** Passes over a key and its colon. Undefined if they are broken. */
  *#nextKey(): Reading<string | undefined> {
    const key = yield* this.#nextValue(true);
    if (typeof key !== 'string' || (yield* this.#input.skipBlanks()) !== COLON) return undefined;
    this.#input.position++;
    return key;
  }

  *#mapEntry(step: number, kept: JsonObject | undefined): Reading<boolean, Piece> {
    const key = yield* this.#nextKey();
    const value = key === undefined ? undefined : yield* this.#nextValue(true);
    if (key === undefined || value === undefined) return false;
    yield { ...this.#piece(this.#input.hold, () => this.#recordsIn([{ key, value }], step, kept)), step };
    return true;
  }

  #recordsIn(value: Json, step: number, kept: JsonObject | undefined): Json[] {
    const records: Json[] = [];
    const hasPath = this.#picker.pickInto(records, value, step, kept, this.#unkept, true);
    this.#found ||= hasPath;
    return records;
  }

  *#member(objectStart: number, step: number, outer: JsonObject | undefined): Reading<boolean, Piece> {
    const input = this.#input;
    const key = yield* this.#nextKey();
    if (key === undefined) return false;
    const around = this.#surroundings.get(objectStart) ?? {};
    if (key === this.#picker.steps[step]) {
      const kept = this.#picker.keep(around, step, outer);
      return yield* this.#item(step + 1, kept, 'member');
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

  *#item(step: number, kept: JsonObject | undefined, role: 'member' | 'item' | 'record'): Reading<boolean, Piece> {
    const input = this.#input;
    const first = yield* input.skipBlanks();
    if (first === undefined) return false;
    const start = input.position;
    input.hold = start;
    if (!input.has(this.#wholeBytes)) yield* input.fill(this.#wholeBytes);
    if (role === 'record' && this.#offers?.() && (yield* this.#offer(true, kept))) return true;
    const scanner = this.#scanWhole();
    const isMap = role === 'member' && first === OPEN_OBJECT && this.#picker.isMapAt(step);
    const canEnter = role !== 'record' && (isMap || this.#canEnter(first, step));
    if (scanner.state === 'open' && canEnter) return yield* this.#enter(step, kept, isMap);
    if (scanner.state === 'open') yield* this.#scanRest(scanner);

    const end = input.position;
    const value = scanner.state === 'complete' ? this.#tryParse(start, end) : undefined;
    if (value === undefined && canEnter && start >= input.base) {
      // The fault may lie in one of its records.
      input.position = start;
      return yield* this.#enter(step, kept, isMap);
    }
    const isRecord = role === 'record';
    // A stray quote can make a record seem to end early.
    if (isRecord && first === OPEN_OBJECT && (value === undefined || !(yield* this.#endsItem()))) {
      if (yield* this.#skipBrokenRecord(start)) {
        yield { ...this.#broken(start), step };
        return true;
      }
      input.position = end;
    }
    if (scanner.state === 'broken') return false;

    const pick = (found: Json): Json[] =>
      this.#recordsIn(this.#picker.arrivedAt(step, isRecord ? [found] : found, role !== 'member'), step, kept);
    const piece = value === undefined ? this.#broken(start) : this.#piece(start, () => pick(value));
    piece.step = step;
    yield piece;
    return true;
  }

  /** Whether what follows the position can follow an item of a list. */
  *#endsItem(): Reading<boolean> {
    const input = this.#input;
    if (!input.has(LINE_VIEW)) yield* input.fill(LINE_VIEW);
    const at = pastBlanks(input.bytes, input.position - input.base);
    if (input.bytes[at] !== COMMA) return at === input.bytes.length || input.bytes[at] === CLOSE_ARRAY;
    const next = pastBlanks(input.bytes, at + 1);
    return !STARTS_AS_WORD.test(input.bytes.toString('latin1', next, next + 5));
  }

  /** Moves to the end of the broken record at `start`, if that can be found. */
  *#skipBrokenRecord(start: number): Reading<boolean> {
    const input = this.#input;
    if (!input.slice(start, input.position)) return false;
    input.position = start;
    for (const most of [LINE_VIEW, WHOLE_VALUE_BYTES]) {
      yield* input.fill(4 * most);
      const view = this.#documentView(start, 4 * most);
      const length = brokenRecordEnd(view, this.#entered.slice(0, -1));
      const isAll = view.length < 4 * most;
      // Close to the edge of the view, what follows could not be checked.
      if (length !== undefined && (isAll || length < 2 * most)) {
        input.position = start + length;
        return true;
      }
      if (isAll) break;
    }
    return false;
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
