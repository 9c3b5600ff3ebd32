import type { Kernel } from '../../kernel/kernel';
import type { Offer } from '../json/piece';
import { type Json, stringifyJson } from '../json/values';
import { LIMITS } from '../limits';
import type { Examples } from '../records/examples';
import type { Flattener } from '../records/flatten';
import { type Gap, Places, type ReadingTarget } from './places';
import type { ReadingPlan } from './plan';

/** What the fast path read from a `FastPathChunk`. */
export interface Run {
  /** How many bytes it consumed. */
  length: number;
  records: number;
  /**
   * The canonical text of each record, one a line: what `stringifyJson` gives for the record or, if the pipeline keeps
   * fields, for its entries. Valid until the reader's next call.
   */
  lines: Buffer;
  /** By its key, a kept field's value in each record. */
  kept: Map<string, Json[]>;
}

/**
 * How much of a file's text is copied into the kernel at once, and how much of the copy must be left to start a chunk
 * in it.
 */
const [STRETCH_BYTES, LEAST_STRETCH_BYTES] = [1 << 20, 1 << 18];

/**
 * Reads JSON bytes straight into columns in the kernel, without making JavaScript strings or objects. It accepts only
 * valid JSON that breaks no rule, and leaves the rest to the reference path: `JSON.parse` and a flattener.
 */
export class Reader {
  readonly #kernel: Kernel;
  readonly #plan: ReadingPlan;
  readonly #flattener: Flattener;
  readonly #places: Places;
  /** The part of a file's text that is in the kernel. */
  #stretch: { source: ArrayBufferLike; from: number; to: number; address: number } | undefined;
  #input = { address: 0, bytes: 0 };
  #trail = { address: 0, bytes: 0 };
  #keptText = '';

  /**
   * Row numbers continue from the flattener's count. A kernel serves one reader at a time, so an earlier one must not
   * be used again.
   */
  constructor(kernel: Kernel, plan: ReadingPlan, target: ReadingTarget) {
    this.#kernel = kernel;
    this.#plan = plan;
    this.#flattener = target.flattener;
    this.#places = new Places(kernel, plan, target);
  }

  /** How many of the last text's records were left to the general path. */
  get recordsLeft(): number {
    return this.#places.taken;
  }

  /** Returns and forgets the records of the last text that made no row. */
  takeGaps(): readonly Gap[] {
    const { gaps } = this.#places;
    if (gaps.length > 0) this.#places.gaps = [];
    return gaps;
  }

  /** Returns how many rows the message made. 0 means that nothing was added, and the reference path must read it. */
  readMessage(body: Buffer): number {
    return this.#read(this.#copyIn(body), body.length);
  }

  readText(text: string): number {
    const { start, length } = this.#kernel.write(text);
    return this.#read(start, length);
  }

  #read(start: number, length: number): number {
    const first = this.#flattener.count;
    this.#places.taken = 0;
    const rows = this.#kernel.call.readMessage(start, length, first);
    this.#flattener.count = first + rows;
    return rows;
  }

  /** Reads documents, or a list's items, from the start of some text and for as long as it can. */
  readRun({ text, areItems, kept }: Offer): Run {
    const { call } = this.#kernel;
    this.#setKept(kept ? stringifyJson(kept, -LIMITS.nesting) : '');
    const { start, end } = this.#load(text, areItems);
    const bytes = 2 * (end - start) + 32;
    if (this.#trail.bytes < bytes) this.#trail = { address: call.allocate(bytes), bytes };
    const { address } = this.#trail;
    const first = this.#flattener.count;
    this.#places.taken = 0;
    const length = call.readRun(start, end, first, Number(areItems), address) - start;
    this.#flattener.count = call.nextRow();
    const rows = this.#flattener.count - first;

    const keys = areItems ? Object.keys(kept ?? {}) : this.#plan.keptKeys;
    const keptValues = new Map(keys.map((key) => [key, Array<Json>(rows).fill(kept?.[key] ?? null)]));
    for (const { key, value, firstRow, endRow } of this.#places.kept.splice(0))
      keptValues.get(key)?.fill(value, firstRow - first, endRow - first);
    const lines = this.#kernel.bytes.subarray(address, call.trailEnd());
    return { length, records: rows + this.#places.gaps.length, lines, kept: keptValues };
  }

  #setKept(text: string): void {
    if (text === this.#keptText) return;
    this.#keptText = text;
    const { start, length } = text === '' ? { start: 0, length: 0 } : this.#kernel.write(text);
    this.#kernel.call.setKept(start, length);
  }

  /** Copies input into the kernel, over the previous input, and ends it with a zero byte. Returns its address. */
  #copyIn(input: Buffer): number {
    if (this.#input.bytes <= input.length) {
      const bytes = input.length + (input.length >> 1) + 1024;
      this.#input = { address: this.#kernel.call.allocate(bytes), bytes };
    }
    const { address } = this.#input;
    const { bytes } = this.#kernel;
    bytes.set(input, address);
    bytes[address + input.length] = 0;
    this.#stretch = undefined;
    return address;
  }

  /**
   * The addresses of `text` in the kernel. The last copy is reused if it holds the text, as after a record that the
   * reference path read.
   */
  #load(text: Buffer, areItems: boolean): { start: number; end: number } {
    const { buffer: source, byteOffset: from } = text;
    const firstLine = areItems ? 0 : text.indexOf(0x0a) + 1 || text.length;
    const least = Math.min(text.length, Math.max(LEAST_STRETCH_BYTES, firstLine));
    let stretch = this.#stretch;
    if (stretch?.source !== source || from < stretch.from || from + least > stretch.to) {
      const part = text.subarray(0, Math.max(STRETCH_BYTES, least));
      stretch = { source, from, to: from + part.length, address: this.#copyIn(part) };
      this.#stretch = stretch;
    }
    return { start: stretch.address + from - stretch.from, end: stretch.address + stretch.to - stretch.from };
  }

  handOver(unkept?: Examples): void {
    this.#places.handOver(unkept);
  }
}
