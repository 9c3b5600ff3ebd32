/**
 * Validates a JSON value and writes its canonical text: what `stringifyJson` would print after parsing it. The result
 * is never longer than the input.
 */

import { NUMBER_TEXT, TAG_BITS } from '../src/kernel/codes';
import { byteAt, copy, hashBytes } from './memory';
import {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  DEEPEST,
  DOT,
  escaped,
  head,
  isDigit,
  keepsSpelling,
  MINUS,
  OPEN_ARRAY,
  OPEN_OBJECT,
  pastBlanks,
  pastPlainText,
  QUOTE,
  readEscape,
  readWord,
  writeCharacter,
  ZERO,
} from './tokens';

/** Where the next byte goes. */
export let out: i32 = 0;
/**
 * Set if only JavaScript can print the value, as with an exponent or a duplicate key. The output must then be ignored.
 */
export let isUnusual = false;

const MOST_KEYS = 1024;
/** Hashes of the keys of the objects that are open. */
const KEYS = i32(memory.data(4 * MOST_KEYS));
let keyCount = 0;

/** There must be room for the rest of the input at `to`. */
export function spell(at: i32, to: i32, depth: i32): i32 {
  out = to;
  isUnusual = false;
  keyCount = 0;
  return spellValue(at, depth);
}

/** Writes a valid object as a list of `[key, value]` entries, which may be up to 1.5 times as long. */
export function spellEntries(at: i32, to: i32): i32 {
  out = to;
  isUnusual = false;
  keyCount = 0;
  put(OPEN_ARRAY);
  at = pastBlanks(at + 1);
  while (byteAt(at) !== CLOSE_OBJECT) {
    if (byteAt(at) === COMMA) {
      put(COMMA);
      at = pastBlanks(at + 1);
    }
    put(OPEN_ARRAY);
    at = spellKey(at, 0, COMMA);
    if (at !== 0) at = spellValue(at, 1);
    if (at === 0) return 0;
    put(CLOSE_ARRAY);
    at = pastBlanks(at);
  }
  put(CLOSE_ARRAY);
  return at + 1;
}

function put(byte: i32): void {
  store<u8>(out++, byte);
}

function spellValue(at: i32, depth: i32): i32 {
  const first = byteAt(at);
  if (first === QUOTE) return spellString(at);
  if (first !== OPEN_ARRAY && first !== OPEN_OBJECT) return spellWord(at);
  if (depth > DEEPEST) return 0;

  const closer = first === OPEN_ARRAY ? CLOSE_ARRAY : CLOSE_OBJECT;
  const firstKey = keyCount;
  put(first);
  at = pastBlanks(at + 1);
  while (byteAt(at) !== closer) {
    if (first === OPEN_OBJECT) at = spellKey(at, firstKey, COLON);
    if (at !== 0) at = spellValue(at, depth + 1);
    if (at === 0) return 0;
    at = pastBlanks(at);
    if (byteAt(at) === closer) break;
    if (byteAt(at) !== COMMA) return 0;
    put(COMMA);
    at = pastBlanks(at + 1);
    if (byteAt(at) === closer) return 0;
  }
  put(closer);
  keyCount = firstKey;
  return at + 1;
}

/** JavaScript keeps the last of two equal keys, and puts those that are numbers first. */
function spellKey(at: i32, firstKey: i32, mark: i32): i32 {
  const key = out;
  at = byteAt(at) === QUOTE ? spellString(at) : 0;
  if (at === 0) return 0;
  if (isDigit(byteAt(key + 1)) || keyCount === MOST_KEYS) isUnusual = true;
  else {
    const hash = hashBytes(key, out - key);
    for (let index = firstKey; index < keyCount; index++) if (load<i32>(KEYS + 4 * index) === hash) isUnusual = true;
    store<i32>(KEYS + 4 * keyCount++, hash);
  }
  at = pastBlanks(at);
  put(mark);
  return byteAt(at) === COLON ? pastBlanks(at + 1) : 0;
}

function spellString(from: i32): i32 {
  let end = pastPlainText(from + 1);
  while (end !== 0) {
    copy(out, from, end + 1 - from);
    out += end - from;
    if (byteAt(end) === QUOTE) {
      out++;
      return end + 1;
    }
    from = byteAt(end) === BACKSLASH ? readEscape(end) : 0;
    if (from === 0) return 0;
    if (escaped >= 0x20 && escaped !== QUOTE && escaped !== BACKSLASH) out = writeCharacter(out, escaped);
    else if (from === end + 2) {
      store<u16>(out, load<u16>(end));
      out += 2;
    } else isUnusual = true;
    end = pastPlainText(from);
  }
  return 0;
}

function spellWord(start: i32): i32 {
  const end = readWord(start);
  if (end === 0) return 0;
  let last = end;
  if (byteAt(start) < COLON && !keepsSpelling) {
    const first = start + i32(byteAt(start) === MINUS);
    let hasPoint = false;
    for (let at = first; at < end; at++) {
      if (byteAt(at) === DOT) hasPoint = true;
      else if (!isDigit(byteAt(at))) isUnusual = true;
    }
    if ((head & ((1 << TAG_BITS) - 1)) !== NUMBER_TEXT) {
      while (hasPoint && byteAt(last - 1) === ZERO) last--;
      if (byteAt(last - 1) === DOT) last--;
      const isNegativeZero = first > start && last === first + 1 && byteAt(first) === ZERO;
      // From 0.000000 on, a number is printed with an exponent.
      if (isNegativeZero || (last - first > 8 && load<u64>(first) === 0x3030303030302e30)) isUnusual = true;
    }
  }
  copy(out, start, last - start);
  out += last - start;
  return end;
}
