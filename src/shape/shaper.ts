/**
 * Shaping turns message bytes into flat rows, by one of two paths that must give the same result. The fast path
 * (`fast-path/`, with the WebAssembly kernel) reads usual JSON straight into columns. Whatever it declines goes to the
 * reference path: `JSON.parse`, the picker, the transforms and the flattener.
 */

import { Rejection } from '../errors';
import { Kernel } from '../kernel/kernel';
import type { CsvRules } from './csv/layout';
import { BYTES_PER_CELL } from './csv/pieces';
import { decodeBody, gunzipped, isAvroContainer } from './encoding';
import type { RowlessRecord } from './fast-path/kernel-host';
import { LoadedMessages } from './fast-path/loaded-messages';
import type { FastPathPlan } from './fast-path/plan';
import { type ChunkResult, FastPathReader } from './fast-path/reader';
import { ByteWindow, NEEDS_INPUT } from './json/byte-window';
import { DocumentReader, type DocumentReaderOptions } from './json/document-reader';
import type { FastPathChunk, Piece } from './json/piece';
import { OPEN_ARRAY } from './json/value-scanner';
import { type Json, type JsonObject, parseBytes, stringifyJson } from './json/values';
import { LIMITS, WHOLE_VALUE_BYTES } from './limits';
import { Origins } from './origins';
import { ExampleNames } from './records/examples';
import { type Field, Flattener, type Naming } from './records/flatten';
import { asObject, type RecordPicker } from './records/pick';

/** What a pipeline does between bytes and flat rows. */
export interface ShapeRules {
  picker: RecordPicker;
  naming: Naming;
  keepSpelling: boolean;
  /** An empty body is a row. */
  tombstones?: boolean;
  /** Decodes a body that is Avro with no schema of its own. */
  avro?: (body: Buffer) => Json;
  /** Applied to each record in turn. One may throw a `Rejection`, or give undefined to skip the record. */
  transforms: readonly ((record: JsonObject) => JsonObject | undefined)[];
  /** The picker and the transforms as rules for the fast path. Absent if the pipeline cannot use that path. */
  plan?: FastPathPlan;
  csv?: CsvRules;
}

/** A message or record that could not become a row, and goes to quarantine. */
export interface Reject {
  /** Absent when the bytes are too many to keep; the reason then says where they are. */
  body?: Buffer;
  reason: string;
  /** A `message` is read from its start again on a redrive; a `record` has been picked already. */
  form: 'message' | 'record';
  /** The message's number in the batch, and the record's index in that message. */
  message: number;
  index: number;
  /** For a row of CSV: its line and its file's layout, as JSON. A redrive needs them to read `body`. */
  csv?: string;
}

/** The fast path is switched off once its misses exceed four for each row that it read, plus this many. */
const MISSES_ALLOWED = 200;
/** Avro has no keys, so the same values take about this much more as JSON. */
const JSON_BYTES_PER_AVRO_BYTE = 4;

/** Turns the messages of one batch into rows and rejects. */
export class Shaper {
  readonly origins: Origins = new Origins();
  readonly rejects: Reject[] = [];
  /** The fields around the records that are left out. */
  readonly unkept: ExampleNames;
  /** Messages that held no record. */
  empty = 0;
  /** How much JSON has been taken in, which is what memory grows with. */
  bytes = 0;
  /** How many rows the fast path made itself. */
  fastPathRows = 0;
  /** How often the fast path left a text or a record to the reference path. */
  #fastPathMisses = 0;
  readonly #rules: ShapeRules;
  readonly #flattener: Flattener;
  #kernel: Kernel | undefined;
  #reader: FastPathReader | undefined;
  #loaded: LoadedMessages | undefined;

  constructor(rules: ShapeRules, unkept: ExampleNames = new ExampleNames()) {
    this.unkept = unkept;
    this.#rules = rules;
    this.#flattener = new Flattener(rules.naming);
  }

  get count(): number {
    return this.#flattener.count;
  }

  /** The kernel whose memory holds the fields' packed values, until `close`. */
  get kernel(): Kernel {
    this.#kernel ??= Kernel.borrow();
    return this.#kernel;
  }

  /** The batch's fields, in order of first appearance. Add no message after calling this. */
  fields(): Field[] {
    this.#reader?.attachValues(this.unkept);
    return this.#flattener.fields;
  }

  close(): void {
    this.#kernel?.giveBack();
    this.#kernel = undefined;
    this.#reader = undefined;
  }

  /** Whether to try the fast path. On input that it nearly always declines, trying only costs time. */
  get usesFastPath(): boolean {
    return this.#rules.plan !== undefined && this.#fastPathMisses <= 4 * this.fastPathRows + MISSES_ALLOWED;
  }

  /** Adds the bodies whose numbers are in `messages`, until `bytes` reaches `mostBytes`. Returns how many it added. */
  addMessages(bodies: readonly Buffer[], messages: Int32Array, mostBytes: number): number {
    let done = 0;
    let loaded = { first: 0, end: 0 };
    while (done < messages.length && this.bytes < mostBytes) {
      if (this.usesFastPath) {
        this.#openReader();
        this.#loaded ??= new LoadedMessages(this.kernel);
        if (done >= loaded.end) loaded = { first: done, end: done + this.#loaded.load(bodies, messages, done) };
        const { count, rows, bytes } = this.#loaded.read(done - loaded.first, this.origins, mostBytes - this.bytes);
        this.#flattener.count = this.origins.count;
        this.fastPathRows += rows;
        this.bytes += bytes;
        done += count;
        if (rows > 0 && (done === loaded.end || this.bytes >= mostBytes)) continue;
      }
      const message = messages[done++] as number;
      this.addMessage(bodies[message] as Buffer, message);
    }
    return done;
  }

  addMessage(body: Buffer, message: number, firstIndex = 0): void {
    if (body.length === 0 && this.#rules.tombstones) {
      this.#flattener.addTombstone();
      this.origins.add(message, firstIndex, 1);
      return;
    }
    const [rows, rejects] = [this.#flattener.count, this.rejects.length];
    let index = firstIndex;
    try {
      const { avro } = this.#rules;
      const json = avro && body.length > 0 ? undefined : decodeBody(body);
      if (json && this.#tryFastPath(json, message, firstIndex)) return;
      const pieces = json ? this.#piecesOfBytes(json) : this.#piecesOfAvro(body);
      for (const piece of pieces) index = this.addPiece(piece, message, index);
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      this.rejects.push({ reason: error.message, form: 'message', message, index });
    }
    if (this.#flattener.count > rows) return;
    if (this.rejects.length === rejects) this.empty++;
    // A message that failed as a whole is quarantined exactly as it arrived.
    else if (this.rejects.length === rejects + 1)
      Object.assign(this.rejects[rejects] as Reject, { body, form: 'message' });
  }

  /** Adds a piece's records or its reject. Returns the index of the message's next record. */
  addPiece(piece: Piece, message: number, firstIndex: number): number {
    if (piece.parts) return piece.parts.reduce((index, part) => this.addPiece(part, message, index), firstIndex);
    this.bytes += piece.size ?? (piece.bytes?.length ?? 0) * (piece.asMessage ? JSON_BYTES_PER_AVRO_BYTE : 1);
    if (piece.csv) return this.#addRow(piece, piece.csv, message, firstIndex);
    if (!piece.records) {
      const reason = piece.bytes
        ? (piece.reason as string)
        : `${piece.reason} It is at bytes ${piece.start} to ${piece.end}.`;
      const form = piece.step === this.#rules.picker.steps.length ? 'record' : 'message';
      this.rejects.push({ body: piece.bytes && Buffer.from(piece.bytes), reason, form, message, index: firstIndex });
      return firstIndex + 1;
    }
    let originals: (Buffer | undefined)[] | undefined;
    piece.records.forEach((record, offset) => {
      const reason = this.addRecord(record, message, firstIndex + offset);
      if (reason === undefined) return;
      if (piece.asMessage && piece.records?.length === 1) {
        this.rejects.push({ body: piece.asMessage(), reason, form: 'message', message, index: firstIndex });
        return;
      }
      originals ??= this.#originals(piece);
      this.rejects.push({
        body: Buffer.from(originals[offset] ?? ''),
        reason,
        form: 'record',
        message,
        index: firstIndex + offset,
      });
    });
    return firstIndex + piece.records.length;
  }

  #addRow(piece: Piece, csv: NonNullable<Piece['csv']>, message: number, index: number): number {
    // Columns keep the header's order. An object would put keys such as `2026` first.
    if (this.count === 0) for (const name of csv.layout.names) this.#flattener.nodeAt([name]);
    const reason = piece.records ? this.addRecord(piece.records[0] as Json, message, index) : piece.reason;
    if (reason === undefined) return index + 1;
    const [body, place] = [piece.bytes && Buffer.from(piece.bytes), JSON.stringify(csv)];
    this.rejects.push({ body, reason: `Line ${csv.line}: ${reason}`, form: 'record', message, index, csv: place });
    this.bytes += place.length;
    return index + 1;
  }

  /** Adds one record. Returns the reason if it cannot become a row. */
  addRecord(record: Json, message: number, index: number): string | undefined {
    try {
      this.#flatten(record);
    } catch (error) {
      if (error instanceof Rejection) return error.message;
      throw error;
    }
    this.origins.add(message, index, this.count - this.origins.count);
    return undefined;
  }

  #flatten(record: Json): void {
    let shaped: JsonObject | undefined = asObject(record);
    for (const transform of this.#rules.transforms) shaped &&= transform(shaped);
    if (shaped) this.#flattener.add(shaped);
  }

  /** Has the fast path read as much of the piece's `fastPathChunk` as it can. */
  addChunk(piece: Piece, firstIndex: number): ChunkResult {
    const reader = this.#openReader();
    const chunk = reader.readChunk(piece.fastPathChunk as FastPathChunk);
    piece.end += chunk.length;
    this.bytes += BYTES_PER_CELL * chunk.records * (piece.fastPathChunk?.csv?.layout.names.length ?? 0);
    if (chunk.records === 0) this.#fastPathMisses++;
    else this.#recordFastPathRows(reader, chunk.length, 0, firstIndex);
    return chunk;
  }

  #tryFastPath(body: Buffer, message: number, firstIndex: number): boolean {
    if (!this.usesFastPath || body.length > WHOLE_VALUE_BYTES) return false;
    const reader = this.#openReader();
    const rows = reader.readMessage(body);
    if (rows === 0) this.#fastPathMisses++;
    else this.#recordFastPathRows(reader, body.length, message, firstIndex);
    return rows > 0;
  }

  #openReader(): FastPathReader {
    if (this.#reader) return this.#reader;
    const { plan, keepSpelling } = this.#rules;
    const target = { flattener: this.#flattener, keepSpelling, flatten: this.#flatten.bind(this) };
    this.#reader = new FastPathReader(this.kernel, plan as FastPathPlan, target);
    return this.#reader;
  }

  /**
   * Records the origins and rejects of what the fast path has just read. A record that made no row still takes an
   * index.
   */
  #recordFastPathRows(reader: FastPathReader, bytes: number, message: number, firstIndex: number): void {
    const { origins } = this;
    const firstRow = origins.count;
    const rowless = reader.takeRowless();
    for (let passed = 0; passed < rowless.length; passed++) {
      const { row, rejected } = rowless[passed] as RowlessRecord;
      const index = firstIndex + passed + row - firstRow;
      origins.add(message, index - (row - origins.count), row - origins.count);
      if (rejected) this.rejects.push({ ...rejected, form: 'record', message, index });
    }
    origins.add(message, firstIndex + rowless.length + origins.count - firstRow, this.count - origins.count);
    this.fastPathRows += Math.max(0, this.count - firstRow + rowless.length - reader.referenceRecords);
    this.#fastPathMisses += reader.referenceRecords;
    this.bytes += bytes;
  }

  #piecesOfAvro(body: Buffer): Iterable<Piece> {
    const { avro, picker } = this.#rules as Required<ShapeRules>;
    // Avro data can start with gzip's two magic bytes, so check gzip's third byte (8, for deflate) too.
    const bytes = body[2] === 8 ? gunzipped(body) : body;
    if (isAvroContainer(bytes)) return this.#piecesOfBytes(bytes);
    const records = picker.pick(avro(bytes), this.unkept);
    return [{ start: 0, end: bytes.length, bytes, records, asMessage: () => body }];
  }

  #piecesOfBytes(bytes: Buffer): Iterable<Piece> {
    const { picker, keepSpelling } = this.#rules;
    if (bytes.length <= WHOLE_VALUE_BYTES) {
      try {
        const records = picker.pick(parseBytes(bytes, keepSpelling), this.unkept);
        return [{ start: 0, end: bytes.length, bytes, records }];
      } catch {
        // Not a single valid value: the document reader works out what it is.
      }
    }
    return piecesOf(bytes, { picker, keepSpelling, wholeBytes: LIMITS.recordBytes, unkept: this.unkept });
  }

  /**
   * Each record's original bytes, for quarantine. A record with kept fields is serialised again, so that a redrive has
   * them.
   */
  #originals({ bytes, records = [], step, asMessage }: Piece): (Buffer | undefined)[] {
    const { picker } = this.#rules;
    if (bytes && !asMessage && !picker.rewritesRecords) {
      if (step === picker.steps.length && records.length === 1 && bytes[0] !== OPEN_ARRAY) return [bytes];
      const items = step === undefined ? [...piecesOf(bytes, { picker, keepSpelling: false, wholeBytes: 0 })] : [];
      const originals = items.filter((item) => item.records?.length === 1).map((item) => item.bytes);
      if (originals.length === records.length) return originals;
    }
    return records.map((record) => {
      try {
        return Buffer.from(stringifyJson(record, -LIMITS.nesting));
      } catch {
        return bytes;
      }
    });
  }
}

function* piecesOf(bytes: Buffer, options: DocumentReaderOptions): Iterable<Piece> {
  for (const piece of new DocumentReader(ByteWindow.over(bytes), options).pieces())
    if (piece !== NEEDS_INPUT) yield piece;
}
