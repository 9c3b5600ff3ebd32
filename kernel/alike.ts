/**
 * A short cut for events' system properties. The Functions host repeats each event's position there, and most events
 * have nothing else, so their records differ only in digits and have no value to store.
 */

import { areDigits, backslashes, nines, zeros } from './lanes';
import { byteAt } from './memory';
import { isDigit } from './tokens';

const LONGEST = 1024;

/**
 * The last record that had no value to store, as a pattern. Each byte has the least value that matches, and how many
 * more do: '0' and 9 for a digit, and otherwise the byte itself and 0.
 */
const LEAST = i32(memory.data(LONGEST + 32, 16));
const MORE = i32(memory.data(LONGEST + 32, 16));
/** 0 if there is no pattern. */
let patternLength = 0;

/** A record with a backslash makes no pattern, since the digits of an escape could spell another key. */
export function setEmpty(start: i32, end: i32): void {
  patternLength = 0;
  const length = end - start;
  if (length > LONGEST) return;
  for (let offset = 0; offset < length; offset += 16) {
    const bytes = v128.load(start + offset);
    if (offset + ctz(i8x16.bitmask(i8x16.eq(bytes, backslashes())) | 0x10000) < min(offset + 16, length)) return;
    v128.store(LEAST + offset, v128.bitselect(zeros(), bytes, areDigits(bytes)));
    v128.store(MORE + offset, v128.and(nines(), areDigits(bytes)));
  }
  // Past the record's end, any byte matches.
  memory.fill(MORE + length, 0xff, 32);
  patternLength = length;
}

/** The end of the record at `at` if it differs from the empty one only in its runs of digits, otherwise 0. */
export function pastAlike(at: i32): i32 {
  const length = patternLength;
  if (length === 0) return 0;
  let offset = 0;
  while (offset < length) {
    const unlike = ~(matches(at, offset) | (matches(at + 16, offset + 16) << 16));
    if (unlike === 0) {
      at += 32;
      offset += 32;
      continue;
    }
    at += ctz(unlike);
    offset += ctz(unlike);
    // One run may be longer, since the host drops the zeros at the end of a time.
    if (offset === 0 || !isDigit(byteAt(at - 1))) return 0;
    if (isDigit(byteAt(at))) while (isDigit(byteAt(at))) at++;
    else if (isDigit(byteAt(LEAST + offset))) while (isDigit(byteAt(LEAST + offset))) offset++;
    else return 0;
  }
  return at - (offset - length);
}

/** A bit for each of the next sixteen bytes that matches the pattern. */
function matches(at: i32, offset: i32): i32 {
  const above = i8x16.sub(v128.load(at), v128.load(LEAST + offset));
  return i8x16.bitmask(i8x16.le_u(above, v128.load(MORE + offset)));
}
