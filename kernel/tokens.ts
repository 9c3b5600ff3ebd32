/**
 * Reads JSON's strings, numbers and literals. Each function takes an address and returns the address after what it
 * read, or 0 if the text is invalid or left to the reference path. Every input ends with a zero byte, so no length is
 * needed.
 */

import { BOOLEAN, FRACTION, INTEGER, NULL, NUMBER_TEXT, TAG_BITS, TEXT } from '../src/kernel/codes';
import { backslashes, quotes, spaces } from './lanes';
import { allocate, byteAt, reserve } from './memory';
import { joinAroundPoint, pastDigits, tenTo } from './numbers';

export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const MINUS = 0x2d;
export const DOT = 0x2e;
export const ZERO = 0x30;
export const COLON = 0x3a;
export const OPEN_ARRAY = 0x5b;
export const BACKSLASH = 0x5c;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;
/** Deeper values go to the reference path, which enforces the real, much higher limit on nesting. */
export const DEEPEST = 64;

/** The last token read, laid out as a packed value is: its head (length and tag) and its content. */
export let head: i32 = 0;
export let content: i64 = 0;
/** Every number stays as it was written. */
export let keepsSpelling = false;

export function setKeepsSpelling(keeps: bool): void {
  keepsSpelling = keeps;
}

export function setBytes(tag: i32, start: i32, length: i32): void {
  head = (length << TAG_BITS) | tag;
  content = i64(start);
}

export function setToken(tag: i32, value: i64): void {
  head = tag;
  content = value;
}

export function isDigit(byte: i32): bool {
  return u32(byte - ZERO) < 10;
}

export function pastBlanks(at: i32): i32 {
  if (byteAt(at) > 0x20) return at;
  // Python and others write one space after each comma and colon.
  return byteAt(at) === 0x20 && byteAt(at + 1) > 0x20 ? at + 1 : pastSomeBlanks(at);
}

function pastSomeBlanks(at: i32): i32 {
  for (let byte = byteAt(at); byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09; byte = byteAt(at)) at++;
  return at;
}

/** Up to the next quote, backslash or control character. 0 if the bytes are not UTF-8. */
export function pastPlainText(at: i32): i32 {
  while (true) {
    const bytes = v128.load(at);
    const marks = v128.or(i8x16.eq(bytes, quotes()), i8x16.eq(bytes, backslashes()));
    // As signed bytes, those past ASCII are less than a space too.
    const found = i8x16.bitmask(v128.or(marks, i8x16.lt_s(bytes, spaces())));
    if (found === 0) {
      at += 16;
      continue;
    }
    at += ctz(found);
    if (byteAt(at) < 0x80) return at;
    do at = pastCharacter(at);
    while (at !== 0 && byteAt(at) >= 0x80);
    if (at === 0) return 0;
  }
}

export function pastCharacter(at: i32): i32 {
  const first = byteAt(at);
  const length = first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
  let point = first & (0x7f >> length);
  for (let index = 1; index < length; index++) {
    if ((byteAt(at + index) & 0xc0) !== 0x80) return 0;
    point = (point << 6) | (byteAt(at + index) & 0x3f);
  }
  const least = length === 2 ? 0x80 : length === 3 ? 0x800 : 0x10000;
  const isValid = first >= 0xc2 && first <= 0xf4 && point >= least && point <= 0x10ffff && !isSurrogate(point);
  return isValid ? at + length : 0;
}

/** `at` is the opening quote. Text with no escapes stays where it is. */
export function readString(at: i32): i32 {
  const end = pastPlainText(at + 1);
  if (end === 0) return 0;
  if (byteAt(end) !== QUOTE) return readEscaped(at + 1, end);
  setBytes(TEXT, at + 1, end - at - 1);
  return end + 1;
}

function readEscaped(from: i32, end: i32): i32 {
  const start = reserve(0);
  let to = start;
  while (true) {
    reserve(to - start + end - from + 8);
    memory.copy(to, from, end - from);
    to += end - from;
    if (byteAt(end) === QUOTE) break;
    from = byteAt(end) === BACKSLASH ? readEscape(end) : 0;
    if (from === 0) return 0;
    to = writeCharacter(to, escaped);
    end = pastPlainText(from);
    if (end === 0) return 0;
  }
  // End the text with a zero byte, so that JSON inside it can be read as an input.
  store<u8>(to, 0);
  setBytes(TEXT, allocate(to - start + 1), to - start);
  return end + 1;
}

/** The code point of the last escape. */
export let escaped: i32 = 0;

/** `at` is the backslash. Half of a surrogate pair is not read. */
export function readEscape(at: i32): i32 {
  const letter = byteAt(at + 1);
  if (letter !== 0x75) {
    escaped = meaningOf(letter);
    return escaped < 0 ? 0 : at + 2;
  }
  escaped = hexAt(at + 2);
  if (escaped < 0) return 0;
  if (!isSurrogate(escaped)) return at + 6;
  escaped = joinSurrogates(escaped, load<u16>(at + 6) === 0x755c ? hexAt(at + 8) : -1);
  return escaped < 0 ? 0 : at + 12;
}

export function isSurrogate(point: i32): bool {
  return point >> 11 === 0x1b;
}

/** The code point of a surrogate pair, or -1 if the two are no pair. */
export function joinSurrogates(high: i32, low: i32): i32 {
  return high >> 10 === 0x36 && low >> 10 === 0x37 ? 0x10000 + ((high & 0x3ff) << 10) + (low & 0x3ff) : -1;
}

function meaningOf(letter: i32): i32 {
  if (letter === QUOTE || letter === BACKSLASH || letter === 0x2f) return letter;
  if (letter === 0x6e) return 0x0a;
  if (letter === 0x72) return 0x0d;
  if (letter === 0x74) return 0x09;
  if (letter === 0x62) return 0x08;
  return letter === 0x66 ? 0x0c : -1;
}

function hexAt(at: i32): i32 {
  let number = 0;
  for (let index = 0; index < 4; index++) {
    const byte = byteAt(at + index);
    const letter = (byte | 0x20) - 0x61;
    if (!isDigit(byte) && u32(letter) > 5) return -1;
    number = 16 * number + (isDigit(byte) ? byte - ZERO : letter + 10);
  }
  return number;
}

export function writeCharacter(to: i32, point: i32): i32 {
  if (point < 0x80) {
    store<u8>(to, point);
    return to + 1;
  }
  const more = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  store<u8>(to, (0xff80 >> more) | (point >> (6 * more)));
  for (let index = 1; index <= more; index++) store<u8>(to + index, 0x80 | ((point >> (6 * (more - index))) & 0x3f));
  return to + more + 1;
}

/** A number, `true`, `false` or `null`. */
export function readWord(at: i32): i32 {
  if (byteAt(at) < COLON) return readNumber(at);
  const letters = load<u32>(at);
  const isFalse = letters === 0x736c6166 && byteAt(at + 4) === 0x65;
  content = i64(letters === 0x65757274);
  head = letters === 0x6c6c756e ? NULL : BOOLEAN;
  return isFalse ? at + 5 : head === NULL || content !== 0 ? at + 4 : 0;
}

export function readNumber(start: i32): i32 {
  const isNegative = byteAt(start) === MINUS;
  const first = start + i32(isNegative);
  const point = pastDigits(first);
  if (point === first || (byteAt(first) === ZERO && point > first + 1)) return 0;
  let at = point;
  if (byteAt(point) === DOT) {
    at = pastDigits(point + 1);
    if (at === point + 1) return 0;
  }
  const hasExponent = (byteAt(at) | 0x20) === 0x65;
  if (hasExponent) {
    at += byteAt(at + 1) === MINUS || byteAt(at + 1) === 0x2b ? 2 : 1;
    if (!isDigit(byteAt(at))) return 0;
    at = pastDigits(at);
  }
  if (hasExponent || at - first >= 16 || keepsSpelling) {
    setBytes(NUMBER_TEXT, start, at - start);
    return at;
  }

  const decimals = at === point ? 0 : at - point - 1;
  const digits = joinAroundPoint(first, point - first, decimals);
  if (at === point && (!isNegative || digits !== 0)) setToken(INTEGER, isNegative ? -digits : digits);
  else {
    // Up to fifteen digits, one division gives the nearest double.
    const size = f64(digits) / tenTo(decimals);
    const number = isNegative ? -size : size;
    if (size === floor(size) && (size !== 0 || !isNegative)) setToken(INTEGER, i64(number));
    else setToken(FRACTION, reinterpret<i64>(number));
  }
  return at;
}
