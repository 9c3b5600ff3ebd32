/** Builds the tables that decode deflate's Huffman codes: https://www.rfc-editor.org/rfc/rfc1951#section-3.2.2 */

import { byteAt, copy } from './memory';

// The bits of a table entry:
//   0 to 7     how many bits of input the symbol takes: its code, and any extra bits after the code
//   8 to 11    the length of the code alone
//   12 to 15   one of the four flags below, or none for a match's length or distance
//   16 to 31   a literal's byte, or the base to which the extra bits are added
export const LITERAL = 1 << 12;
export const BLOCK_END = 1 << 13;
/** No code starts with these bits, or its symbol is reserved. */
export const INVALID = 1 << 14;
/** The code is longer than the table's index. The value says where a second table, for its other bits, starts. */
export const LONGER = 1 << 15;

const LONGEST_CODE = 15;
const MOST_SYMBOLS = 288;
/** A small body is unpacked in less time than a larger table takes to fill. */
export const INDEX_BITS = 10;
export const SECOND_INDEX_BITS = LONGEST_CODE - INDEX_BITS;
/** Each second table has at least two codes. */
export const TABLE_BYTES = 4 * ((1 << INDEX_BITS) + ((MOST_SYMBOLS / 2) << SECOND_INDEX_BITS));

/** The symbols of each length, in order: `MOST_SYMBOLS` places for each, and how many are taken. */
const SYMBOLS = i32(memory.data(2 * MOST_SYMBOLS * (LONGEST_CODE + 1), 2));
const COUNTS = i32(memory.data(4 * (LONGEST_CODE + 1), 4));

/**
 * Fills `table`, which is indexed by the input's next bits, from each symbol's code length. `meanings` has each
 * symbol's entry, to which that length is still to be added. Returns false if the lengths make no code that zlib accepts.
 */
export function buildTable(table: i32, lengths: i32, meanings: i32, count: i32): bool {
  if (!sortByLength(lengths, count)) return false;
  store<i32>(table, INVALID);
  // Deflate sends a code's first bit lowest, so this counts with its bits reversed.
  let code = 0;
  let nextTable = 1 << INDEX_BITS;
  for (let length = 1; length <= LONGEST_CODE; length++) {
    // The shorter codes hold whatever the next bit is.
    if (length <= INDEX_BITS) copy(table + (2 << length), table, 2 << length);
    for (let index = 0; index < load<i32>(COUNTS + 4 * length); index++) {
      const symbol = i32(load<u16>(SYMBOLS + 2 * (MOST_SYMBOLS * length + index)));
      const entry = load<i32>(meanings + 4 * symbol) + (length << 8) + length;
      if (length <= INDEX_BITS) store<i32>(table + 4 * code, entry);
      else nextTable = addLongCode(table, code, entry, nextTable);
      const lastZero = 1 << (31 - clz(code ^ ((1 << length) - 1)));
      code = (code & (lastZero - 1)) | lastZero;
    }
  }
  return true;
}

/** Returns whether the codes use all bit patterns exactly once. A lone code of one bit, or none at all, need not. */
function sortByLength(lengths: i32, count: i32): bool {
  memory.fill(COUNTS, 0, 4 * (LONGEST_CODE + 1));
  let used = 0;
  for (let first = 0; first < count; first += 16) {
    let coded = i8x16.bitmask(i8x16.gt_s(v128.load(lengths + first), i8x16.splat(0)));
    coded &= (1 << min(16, count - first)) - 1;
    for (; coded !== 0; coded &= coded - 1) {
      const symbol = first + ctz(coded);
      const length = byteAt(lengths + symbol);
      const place = load<i32>(COUNTS + 4 * length);
      store<u16>(SYMBOLS + 2 * (MOST_SYMBOLS * length + place), symbol);
      store<i32>(COUNTS + 4 * length, place + 1);
      used += 1 << (LONGEST_CODE - length);
    }
  }
  const isLoneCode = used === 1 << (LONGEST_CODE - 1) && load<i32>(COUNTS + 4) === 1;
  return used === 1 << LONGEST_CODE || used === 0 || isLoneCode;
}

/** Returns where the next second table can start. */
function addLongCode(table: i32, code: i32, entry: i32, nextTable: i32): i32 {
  const link = table + 4 * (code & ((1 << INDEX_BITS) - 1));
  if (load<i32>(link) === INVALID) {
    store<i32>(link, (nextTable << 16) | LONGER);
    nextTable += 1 << SECOND_INDEX_BITS;
  }
  const second = table + 4 * (load<i32>(link) >>> 16);
  const step = 1 << (((entry >> 8) & 15) - INDEX_BITS);
  for (let index = code >> INDEX_BITS; index < 1 << SECOND_INDEX_BITS; index += step)
    store<i32>(second + 4 * index, entry);
  return nextTable;
}
