/** Reads gzip's wrapping: https://www.rfc-editor.org/rfc/rfc1952#section-2.3 */

import { crc32 } from './crc';
import { inflate } from './inflate';
import { byteAt } from './memory';

const MAGIC = 0x8b1f;
const HEADER_BYTES = 10;
const TRAILER_BYTES = 8;
const DEFLATE = 8;
// The header's flags.
const IS_TEXT = 1;
const HAS_EXTRA = 4;
const HAS_NAME = 8;
const HAS_COMMENT = 16;

export function isGzip(at: i32): bool {
  return load<u16>(at) === MAGIC;
}

/**
 * Unpacks the `length` bytes at `from` to `to`, and returns their new length. -1 unless they are one intact gzip member
 * that unpacks to at most `room` bytes. Up to 64 bytes past the result may be overwritten.
 */
export function gunzip(from: i32, length: i32, to: i32, room: i32): i32 {
  if (length <= HEADER_BYTES + TRAILER_BYTES) return -1;
  const trailer = from + length - TRAILER_BYTES;
  const size = load<i32>(trailer, 4);
  const data = pastHeader(from, trailer);
  if (u32(size) > u32(room) || data === 0 || data >= trailer) return -1;
  return inflate(data, trailer - data, to, size) && crc32(to, size) === load<u32>(trailer) ? size : -1;
}

/** 0 for a header with a checksum of its own, or with flags that are not defined. */
function pastHeader(from: i32, end: i32): i32 {
  const flags = byteAt(from + 3);
  if (byteAt(from + 2) !== DEFLATE || flags & ~(IS_TEXT | HAS_EXTRA | HAS_NAME | HAS_COMMENT)) return 0;
  let at = from + HEADER_BYTES;
  if (flags & HAS_EXTRA) at += 2 + i32(load<u16>(at));
  if (flags & HAS_NAME) at = pastZero(at, end);
  return flags & HAS_COMMENT ? pastZero(at, end) : at;
}

function pastZero(at: i32, end: i32): i32 {
  while (at < end && byteAt(at) !== 0) at++;
  return at + 1;
}
