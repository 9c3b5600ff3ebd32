/**
 * Encodes the bodies of a column's Parquet pages, before compression:
 * https://github.com/apache/parquet-format/blob/master/Encodings.md
 */

import { AS_BITS, AS_DOUBLE, AS_INT32, AS_INT128, AS_TEXT, AS_WIDENED, VALUE_BYTES, WIDE } from '../src/kernel/codes';
import { buildDictionary, dictionaryIndexes, distinct, distinctCount } from './dictionary';
import { allocate, allocateZeros, byteAt, copy, sharedBytes } from './memory';
import { addressIn, doubleIn, headOf, lengthOf, rowOf, wordIn } from './value';

/**
 * Seven words for JavaScript: the dictionary's start, length and count; the data page's start and length; the addresses
 * of the min and max.
 */
const RESULT = i32(memory.data(28, 4));
/** A dictionary must save this share of the bytes, as compression finds repeats too. */
const LEAST_SAVING = 0.25;

export function encodeColumn(values: i32, count: i32, storage: i32, rows: i32): i32 {
  if (storage === AS_INT128) storage = unifyDecimalWidth(values, count);
  const plain = plainBytes(values, count, storage);
  let hasDictionary = storage !== AS_BITS && count > 1 && buildDictionary(values, count, storage >= AS_TEXT);
  const width = hasDictionary ? max(1, 32 - clz(distinctCount - 1)) : 0;
  const indexBytes = ((count + 7) >> 3) * width;
  const dictionaryBytes = hasDictionary ? plainBytes(distinct, distinctCount, storage) : 0;
  hasDictionary = hasDictionary && f64(dictionaryBytes + indexBytes) < (1 - LEAST_SAVING) * f64(plain);

  const dictionary = hasDictionary ? allocate(dictionaryBytes + 16) : 0;
  const page = allocate(64 + (rows >> 3) + (hasDictionary ? indexBytes : plain));
  let end = writeDefinitionLevels(page, values, count, rows);
  if (hasDictionary) {
    writePlain(dictionary, distinct, distinctCount, storage);
    end = writeIndexes(end, count, width);
  } else end = writePlain(end, values, count, storage);

  store<i32>(RESULT, dictionary);
  store<i32>(RESULT, dictionaryBytes, 4);
  store<i32>(RESULT, hasDictionary ? distinctCount : 0, 8);
  store<i32>(RESULT, page, 12);
  store<i32>(RESULT, end - page, 16);
  if (hasDictionary) findBounds(distinct, distinctCount, storage);
  else findBounds(values, count, storage);
  return RESULT;
}

/**
 * Wide decimals nearly always fit 64 bits, which are faster to compare. If any does not, all are widened to 16 bytes.
 */
function unifyDecimalWidth(values: i32, count: i32): i32 {
  const end = values + VALUE_BYTES * count;
  let hasWide = 0;
  for (let value = values; value < end; value += VALUE_BYTES) hasWide |= i32(headOf(value) === WIDE);
  if (hasWide === 0) return AS_WIDENED;
  for (let value = values; value < end; value += VALUE_BYTES) {
    if (headOf(value) === WIDE) continue;
    const bytes = allocate(16);
    writeWide(bytes, wordIn(value));
    store<i32>(value, WIDE, 4);
    store<i64>(value, bytes, 8);
  }
  return AS_INT128;
}

function writeWide(to: i32, word: i64): void {
  store<i64>(to, word >> 63);
  store<i64>(to, bswap<i64>(word), 8);
}

function plainBytes(values: i32, count: i32, storage: i32): i32 {
  if (storage === AS_BITS) return (count + 7) >> 3;
  if (storage !== AS_TEXT) return count * (storage === AS_INT32 ? 4 : storage >= AS_WIDENED ? 16 : 8);
  let bytes = 4 * count;
  for (let index = 0; index < count; index++) bytes += lengthOf(values + VALUE_BYTES * index);
  return bytes;
}

function writePlain(to: i32, values: i32, count: i32, storage: i32): i32 {
  if (storage === AS_BITS) return writeBits(to, values, count);
  const end = values + VALUE_BYTES * count;
  if (storage === AS_WIDENED) {
    for (let value = values; value < end; value += VALUE_BYTES, to += 16) writeWide(to, wordIn(value));
  } else if (storage < AS_TEXT) {
    const width = storage === AS_INT32 ? 4 : 8;
    for (let value = values; value < end; value += VALUE_BYTES, to += width) store<i64>(to, wordIn(value));
  } else {
    const prefixBytes = storage === AS_TEXT ? 4 : 0;
    for (let value = values; value < end; value += VALUE_BYTES) {
      const length = lengthOf(value);
      store<i32>(to, length);
      copy(to + prefixBytes, addressIn(value), length);
      to += prefixBytes + length;
    }
  }
  return to;
}

function writeBits(to: i32, values: i32, count: i32): i32 {
  memory.fill(to, 0, (count + 7) >> 3);
  for (let index = 0; index < count; index++) if (wordIn(values + VALUE_BYTES * index) !== 0) setBit(to, index);
  return to + ((count + 7) >> 3);
}

function setBit(start: i32, bit: i32): void {
  store<u8>(start + (bit >> 3), byteAt(start + (bit >> 3)) | (1 << (bit & 7)));
}

function writeVarint(to: i32, number: i32): i32 {
  for (; number >= 0x80; number >>= 7) store<u8>(to++, number | 0x80);
  store<u8>(to, number);
  return to + 1;
}

/**
 * Writes the definition levels (1 for not null) after their length: one RLE run if all are equal, otherwise a bit for
 * each row.
 */
function writeDefinitionLevels(page: i32, values: i32, count: i32, rows: i32): i32 {
  const isRun = count === rows || count === 0;
  const bytes = isRun ? 1 : (rows + 7) >> 3;
  const start = writeVarint(page + 4, isRun ? 2 * rows : 2 * bytes + 1);
  memory.fill(start, u8(count === rows), bytes);
  if (!isRun) for (let index = 0; index < count; index++) setBit(start, rowOf(values + VALUE_BYTES * index));
  store<i32>(page, start + bytes - page - 4);
  return start + bytes;
}

/** Writes each value's dictionary index: one RLE run if all are equal, otherwise bit-packed in groups of eight. */
function writeIndexes(to: i32, count: i32, width: i32): i32 {
  store<u8>(to++, width);
  if (distinctCount === 1) {
    to = writeVarint(to, 2 * count);
    store<u8>(to, 0);
    return to + 1;
  }
  const groups = (count + 7) >> 3;
  to = writeVarint(to, 2 * groups + 1);
  const end = to + groups * width;
  let pending: u64 = 0;
  let bits = 0;
  for (let index = 0; index < count; index++) {
    pending |= u64(load<u32>(dictionaryIndexes + 4 * index)) << u64(bits);
    bits += width;
    if (bits < 32) continue;
    store<u32>(to, u32(pending));
    to += 4;
    pending >>= 32;
    bits -= 32;
  }
  memory.fill(to, 0, end - to);
  store<u32>(to, u32(pending));
  return end;
}

/** The addresses of the least and the greatest value. Readers differ on where NaN sorts, so with one there are none. */
function findBounds(values: i32, count: i32, storage: i32): void {
  if (count > 0 && storage !== AS_BITS && storage !== AS_DOUBLE && storage < AS_TEXT) {
    findWordBounds(values, count);
    return;
  }
  let least = count > 0 && storage !== AS_BITS ? values : 0;
  let greatest = least;
  for (let index = 0; least !== 0 && index < count; index++) {
    const value = values + VALUE_BYTES * index;
    if (storage === AS_DOUBLE && isNaN(doubleIn(value))) least = 0;
    else if (isLess(value, least, storage)) least = value;
    else if (isLess(greatest, value, storage)) greatest = value;
  }
  store<i32>(RESULT, least, 20);
  store<i32>(RESULT, greatest, 24);
}

function findWordBounds(values: i32, count: i32): void {
  let least = i64.MAX_VALUE;
  let greatest = i64.MIN_VALUE;
  for (let value = values; value < values + VALUE_BYTES * count; value += VALUE_BYTES) {
    least = min(least, wordIn(value));
    greatest = max(greatest, wordIn(value));
  }
  const bounds = allocateZeros(2 * VALUE_BYTES);
  store<i64>(bounds, least, 8);
  store<i64>(bounds + VALUE_BYTES, greatest, 8);
  store<i32>(RESULT, bounds, 20);
  store<i32>(RESULT, bounds + VALUE_BYTES, 24);
}

function isLess(a: i32, b: i32, storage: i32): bool {
  if (storage === AS_DOUBLE) return doubleIn(a) < doubleIn(b);
  const length = min(lengthOf(a), lengthOf(b));
  const shared = sharedBytes(addressIn(a), addressIn(b), length);
  if (shared === length) return lengthOf(a) < lengthOf(b);
  const sign = storage === AS_INT128 && shared === 0 ? 0x80 : 0;
  return (byteAt(addressIn(a) + shared) ^ sign) < (byteAt(addressIn(b) + shared) ^ sign);
}
