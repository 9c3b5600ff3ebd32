/**
 * A short cut for events' system properties. The Functions host repeats each event's position there, and most events
 * have nothing else, so the items of its list differ only in their digits.
 */

import { allocate, byteAt } from './memory';
import { COMMA, DOT, isDigit, pastBlanks, ZERO } from './tokens';

/**
 * One item, as a pattern of two byte lists. A byte matches if it is from `least` to `least + more`. Where the item has a
 * digit those are '0' and 9, so any digit matches. Elsewhere they are the item's own byte and 0.
 */
let least = 0;
let more = 0;
let patternLength = 0;

export function setPattern(item: i32, length: i32): void {
  least = allocate(length + 32);
  more = allocate(length + 32);
  for (let offset = 0; offset < length; offset++) {
    const byte = byteAt(item + offset);
    store<u8>(least + offset, isDigit(byte) ? ZERO : byte);
    store<u8>(more + offset, isDigit(byte) ? 9 : 0);
  }
  // Past the item's end, any byte matches.
  memory.fill(least + length, 0, 32);
  memory.fill(more + length, 0xff, 32);
  patternLength = length;
}

/**
 * `at` is the bracket or the comma before an item. Moves past each item that matches the pattern, and returns the
 * address after the last one and its blanks.
 */
export function pastAlikeItems(at: i32): i32 {
  do {
    const end = pastAlike(pastBlanks(at + 1));
    if (end === 0) return at;
    at = pastBlanks(end);
  } while (byteAt(at) === COMMA);
  return at;
}

/** The end of the item at `at`, or 0 if it does not match. */
function pastAlike(at: i32): i32 {
  const length = patternLength;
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
    // A number may be longer or shorter, and the host drops the zeros at the end of a time, even its whole fraction.
    const end = pastNumber(at);
    const patternEnd = pastNumber(least + offset) - least;
    if (offset === 0 || !isDigit(byteAt(at - 1)) || (end === at && patternEnd === offset)) return 0;
    at = end;
    offset = patternEnd;
  }
  return at - (offset - length);
}

/** A bit for each of the next sixteen bytes that matches the pattern. */
function matches(at: i32, offset: i32): i32 {
  const above = i8x16.sub(v128.load(at), v128.load(least + offset));
  return i8x16.bitmask(i8x16.le_u(above, v128.load(more + offset)));
}

function pastNumber(at: i32): i32 {
  while (isDigit(byteAt(at)) || byteAt(at) === DOT) at++;
  return at;
}
