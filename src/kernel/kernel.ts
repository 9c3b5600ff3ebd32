import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../package-root';

/** What `kernel/index.ts` exports. Addresses, counts and booleans are all numbers. */
interface Exports {
  memory: { buffer: ArrayBuffer };
  clear(): void;
  allocate(bytes: number): number;
  freeFrom(address: number): void;
  clearPlaces(): void;
  newPlace(): number;
  describe(place: number, role: number, flags: number, conversion: number, required: number, link: number): void;
  setRoots(documents: number, records: number): void;
  setKeepsSpelling(keeps: number): void;
  readMessage(start: number, length: number, firstRow: number): number;
  readRun(start: number, end: number, firstRow: number, areItems: number, trail: number): number;
  nextRow(): number;
  trailEnd(): number;
  allFit(values: number, count: number, conversion: number): number;
  convert(values: number, count: number, conversion: number): number;
  lastMisfits(): number;
  pick(values: number, count: number, places: number, rows: number): number;
  merge(first: number, firstCount: number, second: number, secondCount: number): number;
  encodeColumn(values: number, count: number, storage: number, rows: number): number;
}

/** What `kernel/host.ts` declares. */
export interface Host {
  onPlace(place: number, parent: number, key: number, length: number): void;
  accepts(place: number, value: number): boolean;
  respell(start: number, length: number): number;
}

/** Node's types leave this global to those of the browser. */
declare const WebAssembly: {
  Module: new (bytes: Buffer) => object;
  Instance: new (module: object, imports: object) => { exports: Exports };
};

/** A kernel's memory never shrinks, so one that has grown past this is not used again. */
const LARGEST_KEPT_BYTES = 96 << 20;
let compiled: object | undefined;
/** A batch may need one for its values, and one to encode. */
const MOST_IDLE = 2;
const idle: Kernel[] = [];

/** An instance of the WebAssembly kernel, whose memory holds one batch. */
export class Kernel {
  readonly call: Exports;
  host: Host | undefined;
  #bytes: Buffer = Buffer.alloc(0);
  #words: Int32Array = new Int32Array(0);
  #doubles: Float64Array = new Float64Array(0);

  private constructor() {
    compiled ??= new WebAssembly.Module(readFileSync(join(PACKAGE_ROOT, 'dist/src/kernel/kernel.wasm')));
    const host: Host = {
      onPlace: (...given) => this.host?.onPlace(...given),
      accepts: (place, value) => this.host?.accepts(place, value) ?? false,
      respell: (start, length) => this.host?.respell(start, length) ?? -1,
    };
    this.call = new WebAssembly.Instance(compiled, { host }).exports;
  }

  /** With nothing in its memory. One that is never given back is collected as garbage. */
  static borrow(): Kernel {
    const kernel = idle.pop() ?? new Kernel();
    kernel.call.clear();
    return kernel;
  }

  giveBack(): void {
    this.host = undefined;
    if (this.bytes.length <= LARGEST_KEPT_BYTES && idle.length < MOST_IDLE) idle.push(this);
  }

  /** These views last only until the next call, which may move the memory. */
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
