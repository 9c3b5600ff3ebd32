/**
 * Unpacks deflate: https://www.rfc-editor.org/rfc/rfc1951
 *
 * An event's body is small, so starting zlib and copying its result would take longer than unpacking. Data that is
 * declined here goes to zlib, which says what is wrong with it.
 */

import {
  BLOCK_END,
  buildTable,
  INDEX_BITS,
  INVALID,
  LITERAL,
  LONGER,
  SECOND_INDEX_BITS,
  TABLE_BYTES,
} from './huffman-table';
import { byteAt } from './memory';

const STORED = 0;
const FIXED = 1;
const DYNAMIC = 2;

/** Literals, the end of a block and the lengths of matches share one code. Distances have another. */
const LITERALS = i32(memory.data(TABLE_BYTES, 16));
const DISTANCES = i32(memory.data(TABLE_BYTES, 16));
/** What each symbol stands for, as a table entry that lacks its code's length. See `huffman-table.ts`. */
const LITERAL_MEANINGS = i32(memory.data(4 * 288, 4));
const DISTANCE_MEANINGS = i32(memory.data(4 * 32, 4));
/** Each symbol's code length, with room for a last run that is too long. */
const LENGTHS = i32(memory.data(320 + 160));
/** A block's code lengths are themselves Huffman coded. Its header lists that code's lengths in this order. */
const LENGTH_ORDER = i32(memory.data<u8>([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]));

/** The input's address and its length in bits, and how many of those have been read. */
let input = 0;
let inputBits = 0;
let position = 0;
/** The start of the output, the next byte to write, and the limit. */
let outStart = 0;
let out = 0;
let outEnd = 0;

/**
 * Whether the `length` bytes at `from` unpack to exactly `size` bytes, which are written at `to`. Up to 64 bytes past
 * those may be overwritten.
 */
export function inflate(from: i32, length: i32, to: i32, size: i32): bool {
  if (load<i32>(LITERAL_MEANINGS) === 0) listMeanings();
  input = from;
  inputBits = 8 * length;
  position = 0;
  outStart = to;
  out = to;
  outEnd = to + size;
  let isLast = false;
  while (!isLast) {
    isLast = take(1) === 1;
    if (!readBlock(take(2)) || position > inputBits) return false;
  }
  return out === outEnd && inputBits - position < 8;
}

/** https://www.rfc-editor.org/rfc/rfc1951#section-3.2.5 */
function listMeanings(): void {
  for (let byte = 0; byte < 256; byte++) store<i32>(LITERAL_MEANINGS + 4 * byte, (byte << 16) | LITERAL);
  store<i32>(LITERAL_MEANINGS + 4 * 256, BLOCK_END);
  listRanges(LITERAL_MEANINGS + 4 * 257, 28, 3, 4);
  store<i32>(LITERAL_MEANINGS + 4 * 285, 258 << 16);
  listRanges(DISTANCE_MEANINGS, 30, 1, 2);
  for (let reserved = 0; reserved < 2; reserved++) {
    store<i32>(LITERAL_MEANINGS + 4 * (286 + reserved), INVALID);
    store<i32>(DISTANCE_MEANINGS + 4 * (30 + reserved), INVALID);
  }
}

/** Consecutive ranges from `first` on. After the first two groups of symbols, each group has one more extra bit. */
function listRanges(meanings: i32, count: i32, first: i32, groupSize: i32): void {
  for (let symbol = 0; symbol < count; symbol++) {
    const extraBits = max(0, symbol / groupSize - 1);
    store<i32>(meanings + 4 * symbol, (first << 16) | extraBits);
    first += 1 << extraBits;
  }
}

/** At least the next 57 bits of the input. They are not consumed. */
function nextBits(): u64 {
  return load<u64>(input + (position >> 3)) >> u64(position & 7);
}

function take(count: i32): i32 {
  const bits = i32(nextBits()) & ((1 << count) - 1);
  position += count;
  return bits;
}

function readBlock(type: i32): bool {
  if (type === STORED) return copyStored();
  const hasTables = type === FIXED ? buildFixedTables() : type === DYNAMIC && readTables();
  return hasTables && readSymbols();
}

function copyStored(): bool {
  position = (position + 7) & ~7;
  const length = take(16);
  if (take(16) !== (length ^ 0xffff) || position + 8 * length > inputBits || length > outEnd - out) return false;
  memory.copy(out, input + (position >> 3), length);
  out += length;
  position += 8 * length;
  return true;
}

/** https://www.rfc-editor.org/rfc/rfc1951#section-3.2.6 */
function buildFixedTables(): bool {
  memory.fill(LENGTHS, 8, 288);
  memory.fill(LENGTHS + 144, 9, 112);
  memory.fill(LENGTHS + 256, 7, 24);
  memory.fill(LENGTHS + 288, 5, 32);
  return buildTables(288, 32);
}

function buildTables(literalCount: i32, distanceCount: i32): bool {
  return (
    buildTable(LITERALS, LENGTHS, LITERAL_MEANINGS, literalCount) &&
    buildTable(DISTANCES, LENGTHS + literalCount, DISTANCE_MEANINGS, distanceCount)
  );
}

/** https://www.rfc-editor.org/rfc/rfc1951#section-3.2.7 */
function readTables(): bool {
  const literalCount = 257 + take(5);
  const distanceCount = 1 + take(5);
  const listed = 4 + take(4);
  if (literalCount > 286 || distanceCount > 30) return false;
  memory.fill(LENGTHS, 0, 19);
  for (let index = 0; index < listed; index++) store<u8>(LENGTHS + byteAt(LENGTH_ORDER + index), take(3));
  // The lengths have a code of their own, whose symbols stand for themselves as literals do.
  if (!buildTable(LITERALS, LENGTHS, LITERAL_MEANINGS, 19)) return false;
  return readLengths(literalCount + distanceCount) && buildTables(literalCount, distanceCount);
}

/** The symbol 16 repeats the last length, and 17 and 18 are runs of zeros. */
function readLengths(count: i32): bool {
  let done = 0;
  while (done < count && position <= inputBits) {
    const entry = entryOf(LITERALS, nextBits());
    if (entry & INVALID) return false;
    position += entry & 0xff;
    const symbol = entry >> 16;
    if (symbol < 16) {
      store<u8>(LENGTHS + done++, symbol);
      continue;
    }
    if (symbol === 16 && done === 0) return false;
    const run = symbol === 16 ? 3 + take(2) : symbol === 17 ? 3 + take(3) : 11 + take(7);
    const repeated = i8x16.splat(symbol === 16 ? load<i8>(LENGTHS + done - 1) : 0);
    for (let offset = 0; offset < run; offset += 16) v128.store(LENGTHS + done + offset, repeated);
    done += run;
  }
  return done === count;
}

function entryOf(table: i32, bits: u64): i32 {
  const entry = load<i32>(table + 4 * (i32(bits) & ((1 << INDEX_BITS) - 1)));
  if ((entry & LONGER) === 0) return entry;
  return load<i32>(table + 4 * ((entry >>> 16) + (i32(bits >> INDEX_BITS) & ((1 << SECOND_INDEX_BITS) - 1))));
}

/** The length or distance that an entry and the extra bits after its code stand for. */
function decodedValue(entry: i32, bits: u64): i32 {
  return (entry >>> 16) + ((i32(bits) & ((1 << entry) - 1)) >> ((entry >> 8) & 15));
}

/**
 * Reads a block's literals and matches. The next `count` bits wait in `bits`. Each turn tops them up to at least 56,
 * of which a match takes at most 48.
 */
function readSymbols(): bool {
  const first = outStart;
  const end = outEnd;
  const lastWord = input + (inputBits >> 3) + 8;
  let next = input + (position >> 3) + 7;
  let bits = nextBits();
  let count = 56 - (position & 7);
  let entry = entryOf(LITERALS, bits);
  let to = out;
  while (next <= lastWord && to <= end) {
    bits |= load<u64>(next) << u64(count);
    next += (63 - count) >> 3;
    count |= 56;
    if (entry & LITERAL) {
      // A code has at most 15 bits, so 30 are enough to read one literal and look up the symbol after it.
      do {
        store<u8>(to++, entry >> 16);
        bits >>= u64(entry);
        count -= entry & 0xff;
        entry = entryOf(LITERALS, bits);
      } while (entry & LITERAL && count >= 30);
      continue;
    }
    const length = decodedValue(entry, bits);
    bits >>= u64(entry);
    count -= entry & 0xff;
    if (entry & (BLOCK_END | INVALID)) {
      position = 8 * (next - input) - count;
      out = to;
      return (entry & INVALID) === 0 && to <= end;
    }

    entry = entryOf(DISTANCES, bits);
    const distance = decodedValue(entry, bits);
    if (entry & INVALID || distance > to - first || length > end - to) return false;
    bits >>= u64(entry);
    count -= entry & 0xff;
    // All 64 bits were filled, whatever `count` says, so enough are left to look up the next symbol.
    entry = entryOf(LITERALS, bits);
    copyMatch(to, distance, length);
    to += length;
  }
  return false;
}

function copyMatch(to: i32, distance: i32, length: i32): void {
  const from = to - distance;
  if (distance < 16) {
    // The match repeats bytes that it has only just written.
    for (let offset = 0; offset < length; offset++) store<u8>(to + offset, byteAt(from + offset));
    return;
  }
  v128.store(to, v128.load(from));
  v128.store(to, v128.load(from, 16), 16);
  for (let offset = 32; offset < length; offset += 16) v128.store(to + offset, v128.load(from + offset));
}
