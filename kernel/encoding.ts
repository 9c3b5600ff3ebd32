/**
 * Removes what can wrap a message's JSON: gzip, UTF-16, a byte-order mark and a Schema Registry's prefix. It mirrors
 * `src/shape/encoding.ts`, which gets whatever is declined here.
 */

import { gunzip, isGzip } from './gzip';
import { allocate, byteAt } from './memory';
import { isSurrogate, joinSurrogates, OPEN_ARRAY, OPEN_OBJECT, pastBlanks, writeCharacter } from './tokens';

/** Bounds the memory for decoding. A message that unpacks to more is left to zlib. */
const MOST_BYTES = 1 << 20;
const REGISTRY_PREFIX_BYTES = 5;
const BYTE_ORDER_MARK = 0xfeff;
const BYTE_ORDER_MARK_IN_UTF8 = 0xbfbbef;

/** Where a message is unpacked, and where it is converted to UTF-8. */
let unpacked = 0;
let converted = 0;
/** The end of the last decoded text. A zero byte lies there. */
export let textEnd = 0;

export function prepareDecoding(): void {
  // `gunzip` may write up to 64 bytes past its result.
  unpacked = allocate(MOST_BYTES + 64);
  // Two bytes of UTF-16 become at most three.
  converted = allocate(2 * MOST_BYTES);
}

/** Returns the start of a message's text in UTF-8, or 0 if it cannot be decoded. A zero byte must lie at `end`. */
export function decode(start: i32, end: i32): i32 {
  textEnd = end;
  if (startsAsJson(start)) return start;
  if (isGzip(start)) {
    const length = gunzip(start, end - start, unpacked, MOST_BYTES);
    if (length < 0) return 0;
    start = unpacked;
    textEnd = start + length;
    store<u8>(textEnd, 0);
  }
  return asUtf8(start);
}

/** In UTF-16, a zero byte would follow the bracket. */
function startsAsJson(at: i32): bool {
  return (byteAt(at) === OPEN_OBJECT || byteAt(at) === OPEN_ARRAY) && byteAt(at + 1) !== 0;
}

function asUtf8(start: i32): i32 {
  const length = textEnd - start;
  if (length < 2) return 0;
  if (length > 3 && (load<i32>(start) & 0xffffff) === BYTE_ORDER_MARK_IN_UTF8) return start + 3;
  const pastPrefix = start + REGISTRY_PREFIX_BYTES;
  if (byteAt(start) === 0 && pastPrefix < textEnd && startsAsJson(pastBlanks(pastPrefix))) return pastPrefix;
  if (unitAt(start, false) === BYTE_ORDER_MARK) return fromUtf16(start + 2, false);
  if (unitAt(start, true) === BYTE_ORDER_MARK) return fromUtf16(start + 2, true);
  // JSON starts with an ASCII character, so a zero byte beside it shows UTF-16 even with no mark.
  return byteAt(start) === 0 || byteAt(start + 1) === 0 ? fromUtf16(start, byteAt(start) === 0) : start;
}

function unitAt(at: i32, isBigEndian: bool): i32 {
  return isBigEndian ? bswap<u16>(load<u16>(at)) : load<u16>(at);
}

/** Declines half of a surrogate pair, and half of a code unit. */
function fromUtf16(at: i32, isBigEndian: bool): i32 {
  const end = textEnd;
  if ((end - at) & 1 || end - at > MOST_BYTES) return 0;
  let to = converted;
  while (at < end) {
    // Up to eight ASCII characters are taken at once.
    const bytes = v128.load(at);
    const units = isBigEndian ? v128.or(i16x8.shl(bytes, 8), i16x8.shr_u(bytes, 8)) : bytes;
    const others = i16x8.bitmask(i16x8.gt_u(units, i16x8.splat(0x7f)));
    const count = min(ctz(others | 0x100), (end - at) >> 1);
    v128.store(to, i8x16.narrow_i16x8_u(units, units));
    at += 2 * count;
    to += count;
    if (count === 8 || at === end) continue;

    let point = unitAt(at, isBigEndian);
    at += 2;
    if (isSurrogate(point)) {
      point = at < end ? joinSurrogates(point, unitAt(at, isBigEndian)) : -1;
      if (point < 0) return 0;
      at += 2;
    }
    to = writeCharacter(to, point);
  }
  textEnd = to;
  store<u8>(to, 0);
  return converted;
}
