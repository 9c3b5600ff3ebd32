import { PLAIN } from '../kernel/codes';
import { type Host, Kernel } from '../kernel/kernel';
import { Values } from '../kernel/values';
import type { Examples } from './examples';
import type { Flattener } from './flatten';
import { parseJson, stringifyJson } from './json';
import { leafAt } from './packed';
import { pathOfKeys } from './paths';
import type { ReadingPlan, Rule } from './plan';

/** What JavaScript knows of one of the kernel's places. */
interface Place {
  keys: readonly string[];
  rule: Rule;
  /** Else it lies around the records. */
  isField: boolean;
}

/** A stretch of a file's text that has become rows. */
export interface Run {
  length: number;
  rows: number;
  /** A line for each record, as `stringifyJson` gives it. It lasts until the reader's next call. */
  lines: Buffer;
}

/** How much of a file's text is copied into the kernel at once, and the least of that with which a run starts. */
const [STRETCH_BYTES, LEAST_STRETCH_BYTES] = [1 << 20, 1 << 18];

/**
 * Reads JSON's bytes straight into columns, in the kernel, making no strings or objects on the way. It takes only what is
 * valid and breaks no rule, and leaves the rest, a message at a time, to the general path: `JSON.parse` and a flattener.
 */
export class Reader implements Host {
  readonly #kernel = Kernel.borrow();
  readonly #plan: ReadingPlan;
  readonly #flattener: Flattener;
  readonly #keepSpelling: boolean;
  readonly #places = new Map<number, Place>();
  /** The part of a file's text that is in the kernel. */
  #stretch: { source: ArrayBufferLike; from: number; to: number; address: number } | undefined;
  #input = { address: 0, bytes: 0 };
  #trail = { address: 0, bytes: 0 };

  /** Rows are numbered on from the flattener's, and named by it. */
  constructor(plan: ReadingPlan, flattener: Flattener, keepSpelling: boolean) {
    this.#plan = plan;
    this.#flattener = flattener;
    this.#keepSpelling = keepSpelling;
    const { call } = this.#kernel;
    this.#kernel.host = this;
    call.clearPlaces();
    call.setKeepsSpelling(Number(keepSpelling));
    const records = this.#describe(call.newPlace(), { keys: [], rule: plan.inRecords([]), isField: true });
    call.setRoots(this.#describe(call.newPlace(), { keys: [], rule: plan.aroundRecords([]), isField: false }), records);
  }

  /** Gives how many rows the message made. With 0 it has added nothing. */
  readMessage(body: Buffer): number {
    const rows = this.#kernel.call.readMessage(this.#copyIn(body), body.length, this.#flattener.count);
    this.#flattener.count += rows;
    return rows;
  }

  /** Reads documents, or a list's items, from the start of some text and for as long as it can. */
  readRun(text: Buffer, areItems: boolean): Run {
    const { call } = this.#kernel;
    const { start, end } = this.#load(text, areItems);
    // At worst, `{}` gains a line feed.
    const bytes = Math.ceil(1.5 * (end - start)) + 32;
    if (this.#trail.bytes < bytes) this.#trail = { address: call.allocate(bytes), bytes };
    const { address } = this.#trail;
    const length = call.readRun(start, end, this.#flattener.count, Number(areItems), address) - start;
    const rows = call.nextRow() - this.#flattener.count;
    this.#flattener.count += rows;
    return { length, rows, lines: this.#kernel.bytes.subarray(address, call.trailEnd()) };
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

  /** Gives the flattener's fields their values so far, and names the fields around the records that were left out. */
  handOver(unkept: Examples): void {
    const { words } = this.#kernel;
    for (const [address, { keys, isField }] of this.#places) {
      const [values = 0, count = 0, skippedIn] = words.subarray(address >> 2, (address >> 2) + 3);
      if (isField && count > 0) this.#flattener.nodeAt(keys).packed = new Values(this.#kernel, values, count);
      else if (skippedIn) unkept.add(pathOfKeys(keys));
    }
  }

  /** Its values are gone after this. */
  close(): void {
    this.#kernel.giveBack();
  }

  onPlace(address: number, parentAddress: number, start: number, length: number): void {
    const key = this.#kernel.bytes.toString('utf8', start, start + length);
    const parent = this.#places.get(parentAddress) as Place;
    const { pair } = parent.rule;
    if (pair && !parent.isField) {
      this.#kernel.call.describe(address, PLAIN, 0, 0, 0, [pair.name, pair.value].indexOf(key) + 1);
      return;
    }
    const keys = [...parent.keys, key];
    const { isField } = parent;
    // The flattener names fields in the order of their coming, in which a kept field follows the record's own.
    if (isField) this.#flattener.nodeAt(keys);
    const rule = isField ? this.#plan.inRecords(keys) : this.#plan.aroundRecords(keys);
    this.#describe(address, { keys, rule, isField });
  }

  #describe(address: number, place: Place): number {
    const { call } = this.#kernel;
    const { role, flags = 0, conversion = 0, required = 0, pair, keptAs } = place.rule;
    const link = pair || keptAs !== undefined ? call.newPlace() : 0;
    if (pair) this.#places.set(link, { keys: [], rule: place.rule, isField: false });
    if (keptAs !== undefined) {
      const keys = [keptAs];
      this.#describe(link, { keys, rule: this.#plan.inRecords(keys, true), isField: true });
    }
    this.#places.set(address, place);
    call.describe(address, role, flags, conversion, required, link);
    return address;
  }

  accepts(address: number, value: number): boolean {
    const leaf = leafAt(new Values(this.#kernel, value, 1), 0, this.#keepSpelling);
    return this.#places.get(address)?.rule.accepts?.(leaf) ?? false;
  }

  respell(start: number, length: number): number {
    const text = this.#kernel.bytes.toString('utf8', start, start + length);
    const bytes = Buffer.from(stringifyJson(parseJson(text, this.#keepSpelling)));
    const address = this.#kernel.call.allocate(bytes.length);
    this.#kernel.bytes.set(bytes, address);
    return bytes.length;
  }
}
