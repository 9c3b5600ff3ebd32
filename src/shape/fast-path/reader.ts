import type { Kernel } from '../../kernel/kernel';
import type { Offer } from '../json/piece';
import { type Json, stringifyJson } from '../json/values';
import { LIMITS } from '../limits';
import type { Examples } from '../records/examples';
import type { Flattener } from '../records/flatten';
import { type Gap, Places, type ReadingTarget } from './places';
import type { ReadingPlan } from './plan';

/** A stretch of a file's text that has been read. */
export interface Run {
  length: number;
  records: number;
  /** A line for each record, as `stringifyJson` gives it or, with kept fields, its entries. It lasts until the next call. */
  lines: Buffer;
  /** By its key, a kept field's value in each record. */
  kept: Map<string, Json[]>;
}

/** How much of a file's text is copied into the kernel at once, and the least of that with which a run starts. */
const [STRETCH_BYTES, LEAST_STRETCH_BYTES] = [1 << 20, 1 << 18];

/**
 * Reads JSON's bytes straight into columns, in the kernel, making no strings or objects on the way. It takes only what is
 * valid and breaks no rule, and leaves the rest to the general path: `JSON.parse` and a flattener.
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

  /** Rows are numbered on from the flattener's, and named by it. The kernel's earlier reader can read no more. */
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

  /** The records that the last text had between its rows. */
  takeGaps(): readonly Gap[] {
    const { gaps } = this.#places;
    if (gaps.length > 0) this.#places.gaps = [];
    return gaps;
  }

  /** Gives how many rows the message made. With 0 it has added nothing. */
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

  /** Each input takes the place of the last, and ends with a zero. */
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

  /** After a record that was left to the general path, the next run goes on in the same copy. */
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
