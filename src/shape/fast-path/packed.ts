/** Turns packed values, which the fast path leaves in the kernel's memory, into JavaScript values. */

import { ARRAY, FRACTION, INTEGER, NO_SCALE, NUMBER_TEXT, PRECONVERTED, TEXT } from '../../kernel/codes';
import type { PackedValues } from '../../kernel/values';
import { printDecimal } from '../../text';
import { ExactNumber, isRiskyNumber } from '../json/values';
import { ArrayText, type Field, type Leaf } from '../records/flatten';

/** One packed value, exactly as the reference path would have produced it. */
export function leafAt(values: PackedValues, index: number, keepSpelling: boolean): Leaf {
  const tag = values.tagAt(index);
  if (tag === TEXT) return values.textAt(index);
  if (tag === INTEGER) return values.integerAt(index) as number;
  if (tag === FRACTION) return values.doubleAt(index);
  if (tag === ARRAY) return new ArrayText(values.textAt(index));
  if (tag === PRECONVERTED) return preconvertedText(values, index);
  if (tag !== NUMBER_TEXT) return values.integerAt(index) !== 0;
  const text = values.textAt(index);
  return keepSpelling || isRiskyNumber(text) ? new ExactNumber(text) : Number(text);
}

/** The original text of a number that arrived as a string, such as "12.50", and was converted while it was read. */
function preconvertedText(values: PackedValues, index: number): string {
  const decimals = values.lengthAt(index) >> 6;
  const scale = values.lengthAt(index) & 63;
  if (scale === NO_SCALE) return values.doubleAt(index).toFixed(decimals);
  return printDecimal(BigInt(values.integerAt(index)) / 10n ** BigInt(scale - decimals), decimals);
}

/** A copy of the field with its packed values merged into `rows` and `values`, in row order. */
export function unpackedField(field: Field, keepSpelling: boolean): Field {
  const { path, name, packed } = field;
  if (!packed?.count) return { path, name, rows: field.rows, values: field.values };
  const rows: number[] = [];
  const values: Leaf[] = [];
  let unpackedIndex = 0;
  for (let index = 0; index <= packed.count; index++) {
    const row = index < packed.count ? packed.rowAt(index) : Number.POSITIVE_INFINITY;
    for (; unpackedIndex < field.rows.length && (field.rows[unpackedIndex] as number) < row; unpackedIndex++) {
      rows.push(field.rows[unpackedIndex] as number);
      values.push(field.values[unpackedIndex] as Leaf);
    }
    if (index === packed.count) break;
    rows.push(row);
    values.push(leafAt(packed, index, keepSpelling));
  }
  return { path, name, rows, values };
}

export function firstRowOf({ rows, packed }: Field): number {
  return Math.min(rows[0] ?? Number.POSITIVE_INFINITY, packed?.count ? packed.rowAt(0) : Number.POSITIVE_INFINITY);
}
