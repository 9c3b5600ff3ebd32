/**
 * A short cut for events' system properties. The Functions host repeats each event's position there, and most events
 * have nothing else, so their records differ only in digits and have no value to store.
 */

import { backslashes, nines, zeros } from './lanes';

/** The last record that had no value to store. */
let empty = 0;
let emptyLength = 0;

export function setEmpty(start: i32, end: i32): void {
  empty = start;
  emptyLength = end - start;
}

/**
 * The end of the record at `at` if it differs from the empty one only in its digits, otherwise 0. A record with a
 * backslash never matches, since the digits of an escape could spell another key.
 */
export function pastAlike(at: i32): i32 {
  for (let offset = 0; offset < emptyLength; offset += 16) {
    const actual = v128.load(at + offset);
    const expected = v128.load(empty + offset);
    const isAlike = v128.or(i8x16.eq(actual, expected), v128.and(areDigits(actual), areDigits(expected)));
    const unlike = i8x16.bitmask(v128.or(v128.not(isAlike), i8x16.eq(actual, backslashes())));
    if (unlike !== 0 && offset + ctz(unlike) < emptyLength) return 0;
  }
  return emptyLength === 0 ? 0 : at + emptyLength;
}

function areDigits(bytes: v128): v128 {
  return i8x16.le_u(i8x16.sub(bytes, zeros()), nines());
}
