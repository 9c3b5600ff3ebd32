/** Copies a column's cells into the kernel, which encodes them, and reads single cells back. */

import { AS_DOUBLE, AS_INT128, AS_TEXT, TAG_BITS, TEXT, VALUE_BYTES } from '../kernel/codes';
import type { Kernel } from '../kernel/kernel';
import { PackedValues } from '../kernel/values';

/**
 * A value as Parquet stores it: microseconds for a timestamp, days for a date, the unscaled integer for a decimal.
 * Integers are numbers where that is exact, and bigints elsewhere.
 */
export type Cell = string | number | bigint | boolean;

/** A column's cells that are not null. */
export interface Cells {
  /** A `Float64Array` holds integers only, and goes with neither `rows` nor `packed`. */
  values: readonly Cell[] | Float64Array;
  /** Each value's row, ascending. Absent if the values belong to rows 0, 1, 2 and so on. */
  rows?: readonly number[];
  /** For each row from 0 on, the index of its cell in `values`. A value that many rows share is then packed once. */
  picks?: readonly number[] | Int32Array;
  /** The cells of other rows, which are in a kernel already. */
  packed?: PackedValues;
}

/** All of a column's cells, in a kernel's memory. */
export function packCells(kernel: Kernel, { values, rows, picks, packed }: Cells, storage: number): PackedValues {
  if (ArrayBuffer.isView(values))
    return picks ? packIntegerDoubles(kernel, values).picked(picks) : packIntegerDoubles(kernel, values);
  const address = kernel.call.allocate(VALUE_BYTES * values.length);
  const first = address >> 2;
  if (storage === AS_TEXT) packTexts(kernel, values as string[], first);
  else if (storage === AS_INT128) packWide(kernel, values as bigint[], first);
  else if (storage === AS_DOUBLE) packDoubles(kernel, values as number[], first);
  else packIntegers(kernel, values as number[], first);
  if (picks) return new PackedValues(kernel, address, values.length).picked(picks);
  packRows(kernel, values.length, rows, first);
  const own = new PackedValues(kernel, address, values.length);
  return packed ? packed.mergedWith(own) : own;
}

function packIntegerDoubles(kernel: Kernel, numbers: Float64Array): PackedValues {
  const doubles = kernel.call.allocate(8 * numbers.length);
  kernel.doubles.set(numbers, doubles >> 3);
  return new PackedValues(kernel, kernel.call.packIntegerDoubles(doubles, numbers.length), numbers.length);
}

function packRows({ words }: Kernel, count: number, rows: readonly number[] | undefined, first: number): void {
  for (let index = 0; index < count; index++) words[first + 4 * index] = rows ? (rows[index] as number) : index;
}

function packIntegers({ words }: Kernel, values: readonly (number | bigint | boolean)[], first: number): void {
  for (let index = 0, at = first; index < values.length; index++, at += 4) {
    const value = values[index] as number | bigint;
    const isBig = typeof value === 'bigint';
    words[at + 1] = 0;
    words[at + 2] = isBig ? Number(BigInt.asIntN(32, value)) : value | 0;
    words[at + 3] = isBig ? Number(value >> 32n) : Math.floor(value / 2 ** 32);
  }
}

function packDoubles({ doubles }: Kernel, values: readonly number[], first: number): void {
  for (let index = 0; index < values.length; index++) doubles[(first >> 1) + 2 * index + 1] = values[index] as number;
}

function packWide(kernel: Kernel, values: readonly (number | bigint)[], first: number): void {
  packIntegers(kernel, values, first);
  const start = kernel.call.allocate(16 * values.length);
  const { bytes, words } = kernel;
  values.forEach((cell, index) => {
    const value = BigInt(cell);
    if (BigInt.asIntN(64, value) === value) return;
    bytes.writeBigInt64BE(value >> 64n, start + 16 * index);
    bytes.writeBigUInt64BE(BigInt.asUintN(64, value), start + 16 * index + 8);
    setBytes(words, first + 4 * index, start + 16 * index, 16);
  });
}

/** Up to this length, a loop copies ASCII faster than a call into Node does. */
const SHORT_TEXT = 32;

function packTexts(kernel: Kernel, values: readonly string[], first: number): void {
  let most = 0;
  for (let index = 0; index < values.length; index++) {
    const text = values[index] as string;
    if (index === 0 || text !== values[index - 1])
      most += text.length <= SHORT_TEXT ? 3 * text.length : Buffer.byteLength(text);
  }
  let start = kernel.call.allocate(most);
  let length = 0;
  const { bytes, words } = kernel;
  for (let index = 0; index < values.length; index++) {
    const text = values[index] as string;
    if (index === 0 || text !== values[index - 1]) {
      start += length;
      length = writeText(text, bytes, start);
    }
    setBytes(words, first + 4 * index, start, length);
  }
}

function setBytes(words: Int32Array, at: number, start: number, length: number): void {
  words[at + 1] = length << TAG_BITS;
  words[at + 2] = start;
  words[at + 3] = 0;
}

function writeText(text: string, bytes: Buffer, at: number): number {
  const { length } = text;
  if (length > SHORT_TEXT) return bytes.write(text, at);
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    if (code >= 0x80) return bytes.write(text, at);
    bytes[at + index] = code;
  }
  return length;
}

export function cellAt(cells: PackedValues, index: number, storage: number): Cell {
  if (storage === AS_TEXT) return cells.textAt(index);
  if (storage === AS_INT128 && cells.lengthAt(index) === 16 && cells.tagAt(index) === TEXT)
    return BigInt.asIntN(128, BigInt(`0x${cells.bytesAt(index).toString('hex')}`));
  return storage === AS_DOUBLE ? cells.doubleAt(index) : cells.integerAt(index);
}
