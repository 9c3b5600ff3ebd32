/** Loads and pools the kernel: the hot loops of ingest, compiled to WebAssembly from the top-level `kernel/` folder. */

import { isAscii } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { PACKAGE_ROOT } from '../package-root';

/** What `kernel/index.ts` exports. Addresses, counts and booleans are all numbers. */
interface KernelExports {
  memory: { buffer: ArrayBuffer };
  clear(): void;
  allocate(bytes: number): number;
  freeFrom(address: number): void;
  clearPaths(): void;
  newPath(): number;
  setRule(
    path: number,
    role: number,
    flags: number,
    conversion: number,
    required: number,
    link: number,
    sink: number,
  ): void;
  setBounds(path: number, least: number, most: number): void;
  setRoots(documents: number, records: number, kept: number): void;
  setEnvelopes(envelopes: number, schemas: number): void;
  setKept(text: number, length: number): void;
  setKeepsSpelling(keeps: number): void;
  readMessage(start: number, length: number, firstRow: number): number;
  prepareDecoding(): void;
  readMessages(starts: number, count: number, firstRow: number, rowCounts: number, mostBytes: number): number;
  lastTextBytes(): number;
  listOrigins(numbers: number, rowCounts: number, count: number, messages: number, indexes: number): void;
  readChunk(start: number, end: number, firstRow: number, areItems: number, canonicalText: number): number;
  setCsv(delimiter: number, skipsSpaces: number, width: number, cells: number, header: number, length: number): number;
  nameCsvColumn(column: number, records: number, name: number, length: number): void;
  readRows(start: number, end: number, firstRow: number, records: number, canonicalText: number): number;
  csvLineBreaks(): number;
  csvNonAsciiRows(): number;
  csvTextEnd(): number;
  readTimes(text: number, count: number, to: number): number;
  setPattern(item: number, length: number): void;
  pastAlikeItems(at: number): number;
  nextRow(): number;
  canonicalTextEnd(): number;
  convert(values: number, count: number, conversion: number): number;
  lastMisfits(): number;
  pick(values: number, count: number, indexes: number, rows: number): number;
  spread(values: number, count: number, messages: number, rows: number): number;
  packIntegerDoubles(numbers: number, count: number): number;
  merge(first: number, firstCount: number, second: number, secondCount: number): number;
  gunzip(from: number, length: number, to: number, room: number): number;
  deflate(start: number, length: number): number;
  deflatedEnd(): number;
  deflatedBytes(start: number, length: number): number;
  encodeColumn(values: number, count: number, storage: number, rows: number): number;
}

/** What `kernel/host.ts` declares. */
export interface KernelCallbacks {
  onNewPath(path: number, parent: number, key: number, length: number): void;
  accepts(path: number, value: number): boolean;
  writeCanonical(start: number, length: number): number;
  takeValue(path: number, start: number, length: number, row: number): boolean;
  takeRecord(start: number, length: number, row: number): number;
  onKept(path: number, start: number, length: number, firstRow: number, endRow: number): void;
  onTakeBack(start: number, row: number): void;
}

/** Node's types leave this global to those of the browser. */
declare const WebAssembly: {
  Module: new (bytes: Buffer) => object;
  Instance: new (module: object, imports: object) => { exports: KernelExports };
};

/** A kernel's memory never shrinks, so one that has grown past this is not used again. */
const LARGEST_KEPT_BYTES = 96 << 20;
let compiled: object | undefined;
/** A batch may need one for its values, and one to encode. */
const MOST_IDLE = 2;
const idle: Kernel[] = [];

function compile(): object {
  return new WebAssembly.Module(readFileSync(join(PACKAGE_ROOT, 'dist/src/kernel/kernel.wasm')));
}

/**
 * Has V8 optimize the kernel in the background at start-up, while the Functions host is still claiming partitions. By
 * default V8 waits until a function is hot, which slows the first batches.
 */
export function prepareKernel(): void {
  const flags = ['wasm-dynamic-tiering', 'wasm-lazy-compilation'];
  for (const flag of flags) setFlagsFromString(`--no-${flag}`);
  compiled ??= compile();
  for (const flag of flags) setFlagsFromString(`--${flag}`);
}

/** Below this length, the checks for ASCII cost more than they save. */
const LONG_TEXT = 4096;

/** Whether each character fits one byte. V8 answers without reading a text that it holds as single bytes. */
export function isLatin1(text: string): boolean {
  return !/[\u0100-\uffff]/.test(text);
}

/** Long text is nearly always ASCII, which Node copies several times faster as Latin-1 than it encodes it as UTF-8. */
function writeUtf8(text: string, bytes: Buffer, start: number): number {
  if (text.length < LONG_TEXT || !isLatin1(text)) return bytes.write(text, start);
  const length = bytes.write(text, start, 'latin1');
  return isAscii(bytes.subarray(start, start + length)) ? length : bytes.write(text, start);
}

/** An instance of the WebAssembly kernel, whose memory holds one batch. */
export class Kernel {
  readonly call: KernelExports;
  host: KernelCallbacks | undefined;
  #bytes: Buffer = Buffer.alloc(0);
  #words: Int32Array = new Int32Array(0);
  #doubles: Float64Array = new Float64Array(0);

  private constructor() {
    compiled ??= compile();
    const reader = (): KernelCallbacks => this.host as KernelCallbacks;
    const host: KernelCallbacks = {
      onNewPath: (...args) => reader().onNewPath(...args),
      accepts: (path, value) => reader().accepts(path, value),
      writeCanonical: (start, length) => reader().writeCanonical(start, length),
      takeValue: (path, start, length, row) => reader().takeValue(path, start, length, row),
      takeRecord: (...args) => reader().takeRecord(...args),
      onKept: (...args) => reader().onKept(...args),
      onTakeBack: (start, row) => reader().onTakeBack(start, row),
    };
    this.call = new WebAssembly.Instance(compiled, { host }).exports;
  }

  /** Takes an empty kernel from the pool. One that is never given back is simply garbage collected. */
  static borrow(): Kernel {
    const kernel = idle.pop() ?? new Kernel();
    kernel.call.clear();
    return kernel;
  }

  giveBack(): void {
    this.host = undefined;
    if (this.bytes.length <= LARGEST_KEPT_BYTES && idle.length < MOST_IDLE) idle.push(this);
  }

  /** Puts text in new memory, with a zero after it. */
  write(text: string): { start: number; length: number } {
    // Allocate for the worst case and free the excess, since measuring the text first would read it twice.
    const start = this.call.allocate(3 * text.length + 1);
    const length = writeUtf8(text, this.bytes, start);
    this.bytes[start + length] = 0;
    this.call.freeFrom(start);
    this.call.allocate(length + 1);
    return { start, length };
  }

  textAt(start: number, length: number): string {
    return this.bytes.toString('utf8', start, start + length);
  }

  /** `bytes`, `words` and `doubles` are valid only until the next call into the kernel, which may grow its memory. */
  get bytes(): Buffer {
    if (this.#words.length === 0) this.#view();
    return this.#bytes;
  }

  get words(): Int32Array {
    if (this.#words.length === 0) this.#view();
    return this.#words;
  }

  get doubles(): Float64Array {
    if (this.#words.length === 0) this.#view();
    return this.#doubles;
  }

  #view(): void {
    const { buffer } = this.call.memory;
    this.#bytes = Buffer.from(buffer);
    this.#words = new Int32Array(buffer);
    this.#doubles = new Float64Array(buffer);
  }
}
