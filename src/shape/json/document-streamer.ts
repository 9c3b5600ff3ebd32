import { WHOLE_VALUE_BYTES } from '../limits';
import type { ExampleNames } from '../records/examples';
import type { RecordPicker } from '../records/pick';
import { brokenRecordEnd, nextDocumentStart } from './broken-record';
import type { ByteWindow, Parser } from './byte-window';
import { pastBlanks, quoted } from './bytes';
import type { Piece } from './piece';
import { LINE_VIEW, type ValueReader } from './value-reader';
import { CLOSE_ARRAY, CLOSE_OBJECT, COMMA, OPEN_ARRAY, OPEN_OBJECT } from './value-scanner';
import type { Json, JsonObject } from './values';

export interface StreamOptions {
  picker: RecordPicker;
  /**
   * The fields that `bronze.keep` takes from each streamed object, by the object's offset. Such a field can come after
   * the records, so a first pass over the file fills this map for the second.
   */
  surroundings?: Map<number, JsonObject>;
  /** Collects the names of the fields around the records that `bronze.keep` leaves out. */
  unkept?: ExampleNames;
  /** Whether to yield the upcoming text as a `fastPathChunk` before parsing it here. */
  usesFastPath?(): boolean;
}

const NULL_START = 0x6e;
const STARTS_AS_WORD = /^(?!null|true|false|NaN|Infin)[a-zA-Z]/;

/**
 * Streams one document: it follows the `bronze.records` path into the document and yields the records a few at a time.
 * The document is never in memory as a whole, and a broken record does not spoil the others.
 */
export class DocumentStreamer {
  readonly #input: ByteWindow;
  readonly #values: ValueReader;
  readonly #picker: RecordPicker;
  readonly #wholeBytes: number;
  readonly #surroundings: Map<number, JsonObject>;
  readonly #unkept: ExampleNames | undefined;
  readonly #usesFastPath: (() => boolean) | undefined;
  /** Whether the document being streamed had the records' path. */
  #hasRecordsPath = false;
  /** The opening brackets of the arrays and objects around the position, outermost first. */
  readonly #openBrackets: number[] = [];

  constructor(input: ByteWindow, values: ValueReader, wholeBytes: number, options: StreamOptions) {
    this.#input = input;
    this.#values = values;
    this.#picker = options.picker;
    this.#wholeBytes = wholeBytes;
    this.#surroundings = options.surroundings ?? new Map();
    this.#unkept = options.unkept;
    this.#usesFastPath = options.usesFastPath;
  }

  *streamDocument(): Parser<void, Piece> {
    const input = this.#input;
    const start = input.position;
    this.#hasRecordsPath = false;
    const isIntact = yield* this.enter(0, undefined);
    if (isIntact) {
      if (!this.#hasRecordsPath) yield this.#values.brokenPiece(start, this.#picker.missingReason());
      return;
    }
    // Past a break in the structure nothing can be trusted.
    const broken = input.retainFrom;
    input.position = input.end;
    while (!input.finished) {
      yield* input.fill(1 << 20);
      input.position = input.end;
    }
    const reason = `The JSON is broken or cut short near byte ${broken}; the records before it were read.`;
    yield { ...this.#values.brokenPiece(broken, reason), step: 0 };
  }

  canEnter(first: number | undefined, step: number): boolean {
    return first === OPEN_ARRAY || (first === OPEN_OBJECT && step < this.#picker.steps.length);
  }

  /** Streams the array or object at the position. Returns false if its structure is broken. */
  *enter(step: number, outer: JsonObject | undefined, isMap: boolean = false): Parser<boolean, Piece> {
    this.#openBrackets.push(this.#input.at(this.#input.position) as number);
    const isIntact = yield* this.#readEntries(step, outer, isMap);
    this.#openBrackets.pop();
    return isIntact;
  }

  *#readEntries(step: number, outer: JsonObject | undefined, isMap: boolean): Parser<boolean, Piece> {
    const input = this.#input;
    const start = input.position;
    input.position++;
    const isArray = input.at(start) === OPEN_ARRAY;
    const closer = isArray ? CLOSE_ARRAY : CLOSE_OBJECT;
    const isRecordList = isArray && step === this.#picker.steps.length;
    input.retainFrom = input.position;
    let next = yield* input.skipBlanks();
    // An empty list on the path to the records has no records, and is not an error.
    this.#hasRecordsPath ||= isRecordList || ((isArray || isMap) && next === closer);
    while (next !== closer) {
      let isIntact: boolean;
      if (isArray) isIntact = yield* this.#readItem(step, outer, isRecordList ? 'record' : 'item');
      else isIntact = yield* isMap ? this.#readMapEntry(step, outer) : this.#readMember(start, step, outer);
      if (!isIntact) return false;
      input.retainFrom = input.position;
      next = yield* input.skipBlanks();
      if (next === COMMA) input.position++;
      else if (next !== closer) return false;
    }
    input.position++;
    return true;
  }

  *#readMapEntry(step: number, kept: JsonObject | undefined): Parser<boolean, Piece> {
    const key = yield* this.#values.nextKey();
    const value = key === undefined ? undefined : yield* this.#values.nextValue(true);
    if (key === undefined || value === undefined) return false;
    yield { ...this.#values.piece(this.#input.retainFrom, () => this.#recordsIn([{ key, value }], step, kept)), step };
    return true;
  }

  #recordsIn(value: Json, step: number, kept: JsonObject | undefined): Json[] {
    const records: Json[] = [];
    const hasPath = this.#picker.pickInto(records, value, step, kept, this.#unkept, true);
    this.#hasRecordsPath ||= hasPath;
    return records;
  }

  /** Reads one member of an object on the path to the records: the next step, a kept field, or a field to skip. */
  *#readMember(objectStart: number, step: number, outer: JsonObject | undefined): Parser<boolean, Piece> {
    const input = this.#input;
    const key = yield* this.#values.nextKey();
    if (key === undefined) return false;
    const around = this.#surroundings.get(objectStart) ?? {};
    if (key === this.#picker.steps[step]) {
      const kept = this.#picker.keep(around, step, outer);
      return yield* this.#readItem(step + 1, kept, 'member');
    }
    const wanted = this.#picker.keepsFrom(step, key);
    const isNull = (yield* input.skipBlanks()) === NULL_START;
    const value = yield* this.#values.nextValue(wanted);
    if (this.#unkept && !isNull) this.#picker.findUnkept(step, key, wanted ? value : undefined, this.#unkept);
    if (wanted && value !== undefined) this.#surroundings.set(objectStart, { ...around, [key]: value });
    return value !== undefined;
  }

  /**
   * Reads one value on the path to the records, or one record. A small value is parsed whole, and a large one entered.
   */
  *#readItem(step: number, kept: JsonObject | undefined, role: 'member' | 'item' | 'record'): Parser<boolean, Piece> {
    const input = this.#input;
    const first = yield* input.skipBlanks();
    if (first === undefined) return false;
    const start = input.position;
    input.retainFrom = start;
    if (!input.has(this.#wholeBytes)) yield* input.fill(this.#wholeBytes);
    if (role === 'record' && this.#usesFastPath?.() && (yield* this.#values.tryFastPath(true, kept))) return true;
    const scanner = this.#values.scanWhole();
    const isMap = role === 'member' && first === OPEN_OBJECT && this.#picker.isMapAt(step);
    const canEnter = role !== 'record' && (isMap || this.canEnter(first, step));
    if (scanner.state === 'open' && canEnter) return yield* this.enter(step, kept, isMap);
    if (scanner.state === 'open') yield* this.#values.scanRest(scanner);

    const end = input.position;
    const value = scanner.state === 'complete' ? this.#values.tryParse(start, end) : undefined;
    if (value === undefined && canEnter && start >= input.base) {
      // The fault may lie in one of its records.
      input.position = start;
      return yield* this.enter(step, kept, isMap);
    }
    const isRecord = role === 'record';
    // A stray quote can make a record seem to end early.
    if (isRecord && first === OPEN_OBJECT && (value === undefined || !(yield* this.#endsItem()))) {
      if (yield* this.#skipBrokenRecord(start)) {
        yield { ...this.#values.brokenPiece(start), step };
        return true;
      }
      input.position = end;
    }
    if (scanner.state === 'broken') return false;

    const pick = (parsed: Json): Json[] =>
      this.#recordsIn(this.#picker.reshapeAtStep(step, isRecord ? [parsed] : parsed, role !== 'member'), step, kept);
    const piece = value === undefined ? this.#values.brokenPiece(start) : this.#values.piece(start, () => pick(value));
    piece.step = step;
    yield piece;
    return true;
  }

  /** Whether the text at the position can follow an item of a list: a closing bracket, or a comma and a value. */
  *#endsItem(): Parser<boolean> {
    const input = this.#input;
    if (!input.has(LINE_VIEW)) yield* input.fill(LINE_VIEW);
    const at = pastBlanks(input.bytes, input.position - input.base);
    if (input.bytes[at] !== COMMA) return at === input.bytes.length || input.bytes[at] === CLOSE_ARRAY;
    const next = pastBlanks(input.bytes, at + 1);
    return !STARTS_AS_WORD.test(input.bytes.toString('latin1', next, next + 5));
  }

  /** Moves to the end of the broken record at `start`, if that can be found. */
  *#skipBrokenRecord(start: number): Parser<boolean> {
    const input = this.#input;
    if (!input.slice(start, input.position)) return false;
    input.position = start;
    for (const most of [LINE_VIEW, WHOLE_VALUE_BYTES]) {
      yield* input.fill(4 * most);
      const view = this.documentView(start, 4 * most);
      const length = brokenRecordEnd(view, this.#openBrackets.slice(0, -1));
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

  /** The bytes in view from `start` on, up to the next document. */
  documentView(start: number, most: number): Buffer {
    const { bytes, base } = this.#input;
    const view = bytes.subarray(start - base, start - base + most);
    const [key] = this.#picker.steps;
    return key === undefined ? view : view.subarray(0, nextDocumentStart(view, quoted(key)));
  }
}
