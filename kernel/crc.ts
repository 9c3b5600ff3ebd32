/**
 * Gzip's checksum, CRC-32: https://www.rfc-editor.org/rfc/rfc1952#section-8
 *
 * The checksum is the remainder of a division, and x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the divisor. So is
 * its eighth power, which moves whole bytes. A byte can therefore be dropped, if it is added (by XOR) to those 145, 183,
 * 211 and 300 places after it. That is done sixteen bytes at a time, and only the last 300 or so go through the table.
 */

import { byteAt, reserve } from './memory';

const REACH = 300;
const POLYNOMIAL: u32 = 0xedb88320;
/** The remainder of each byte. */
const TABLE = i32(memory.data(4 * 256, 4));

export function crc32(start: i32, length: i32): u32 {
  if (load<u32>(TABLE, 4) === 0) fillTable();
  const dropCount = max(0, length - REACH) & ~15;
  // The dropped bytes, each with what was added to it. Before and after them lie zeros.
  const dropped = reserve(length + 2 * REACH) + REACH;
  memory.fill(dropped - REACH, 0, REACH);
  memory.fill(dropped + dropCount, 0, length - dropCount);
  // The checksum starts with all bits set, which is the same as inverting the first four bytes.
  if (dropCount > 0) store<i32>(dropped - REACH, -1);
  for (let at = 0; at < dropCount; at += 16)
    v128.store(dropped + at, v128.xor(v128.load(start + at), addedTo(dropped + at)));

  let remainder: u32 = dropCount > 0 ? 0 : u32.MAX_VALUE;
  for (let at = dropCount; at < length; at++) {
    const byte = byteAt(start + at) ^ i8x16.extract_lane_u(addedTo(dropped + at), 0);
    remainder = (remainder >> 8) ^ load<u32>(TABLE + 4 * ((remainder ^ byte) & 0xff));
  }
  return ~remainder;
}

function addedTo(at: i32): v128 {
  const nearer = v128.xor(v128.load(at - 145), v128.load(at - 183));
  return v128.xor(nearer, v128.xor(v128.load(at - 211), v128.load(at - REACH)));
}

function fillTable(): void {
  for (let byte = 0; byte < 256; byte++) {
    let remainder = u32(byte);
    for (let bit = 0; bit < 8; bit++) remainder = (remainder >> 1) ^ (remainder & 1 ? POLYNOMIAL : 0);
    store<u32>(TABLE + 4 * byte, remainder);
  }
}
