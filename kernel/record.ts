/** Reads one record, and appends each value to its path. A result of 0 leaves the record to the reference path. */

import {
  ARRAY,
  COMPUTED_BY_HOST,
  DECLARED_VALUE,
  INTEGER,
  NULL,
  NULLABLE,
  ONLY_OBJECT,
  PIVOT,
  PIVOT_PAIRS,
  PLAIN,
  PRECONVERTS,
  REQUIRED,
  SKIP,
  TAG_BITS,
  TYPED_TEXT,
  UNPACK,
} from '../src/kernel/codes';
import { addDeclared, readPreconverted } from './declared';
import { takeValue, writeCanonical } from './host';
import { isKeyTextAt, rememberKeyText } from './key-text';
import { backslashes } from './lanes';
import { allocate, areSameBytes, byteAt, reserve, top } from './memory';
import { countFewDigits, joinFewDigits } from './numbers';
import { append, appendText, appendValue, childOf, firstKeyTextOf, KernelPath, keyTextAfter, pathAt } from './path';
import { isUnusual, out, spell } from './spelling';
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  content,
  DEEPEST,
  head,
  keepsSpelling,
  MINUS,
  OPEN_ARRAY,
  OPEN_OBJECT,
  pastBlanks,
  pastPlainText,
  QUOTE,
  readNumber,
  readString,
  readWord,
  setBytes,
} from './tokens';

export let row = 0;
/** The length of the input. No canonical text of a part of it is longer. */
export let room = 0;
/** The path of the last key. */
export let member = 0;
let openings = 0;

export function setRow(next: i32): void {
  row = next;
}

export function setRoom(bytes: i32): void {
  room = bytes;
}

export function open(path: KernelPath): void {
  path.opening = ++openings;
  path.lastChild = 0;
  path.found = 0;
}

/**
 * Reads a key, and sets `member` to its path. Keys usually come in the last record's order, so one comparison is tried
 * first.
 */
export function readKey(at: i32, parent: KernelPath): i32 {
  if (byteAt(at) !== QUOTE) return 0;
  member = parent.lastChild === 0 ? parent.firstChild : pathAt(parent.lastChild).nextSibling;
  const length = pathAt(member).keyLength + 1;
  const isExpected = member !== 0 && areSameBytes(at + 1, pathAt(member).key, length);
  at = isExpected ? at + length + 1 : lookUpKey(at, parent);
  return at !== 0 && markSeen(pathAt(member), parent) ? at : 0;
}

/** Returns false for a duplicate key. */
function markSeen(child: KernelPath, parent: KernelPath): bool {
  const opening = parent.opening;
  const required = child.flags & REQUIRED;
  if (child.seenIn === opening) return false;
  parent.found += required;
  child.seenIn = opening;
  parent.lastChild = changetype<i32>(child);
  return true;
}

function lookUpKey(at: i32, parent: KernelPath): i32 {
  const end = readString(at);
  if (end === 0) return 0;
  member = childOf(changetype<i32>(parent), i32(content), head >>> TAG_BITS);
  // A key with escapes cannot be compared as it stands.
  if (i32(content) !== at + 1) return end;
  if (parent.lastChild === 0) parent.firstChild = member;
  else pathAt(parent.lastChild).nextSibling = member;
  return end;
}

/** Reads one punctuation byte, such as a colon, and the white space around it. */
export function pastMark(at: i32, mark: i32): i32 {
  if (at === 0) return 0;
  at = pastBlanks(at);
  return byteAt(at) === mark ? pastBlanks(at + 1) : 0;
}

export function readObject(at: i32, path: KernelPath, depth: i32): i32 {
  open(path);
  const end = readMembers(at, path, depth);
  return path.found === path.required ? end : 0;
}

function readMembers(at: i32, parent: KernelPath, depth: i32): i32 {
  if (depth > DEEPEST) return 0;
  let expected = firstKeyTextOf(parent);
  while (true) {
    let path = pathAt(expected.path);
    if (isKeyTextAt(at, expected)) {
      at += expected.length;
      if (!markSeen(path, parent)) return 0;
    } else {
      const isFirst = expected === firstKeyTextOf(parent);
      const mark = pastBlanks(at + i32(isFirst));
      if (byteAt(mark) === CLOSE_OBJECT) return mark + 1;
      const key = isFirst ? mark : pastMark(mark, COMMA);
      const value = key === 0 ? 0 : pastMark(readKey(key, parent), COLON);
      if (value === 0) return 0;
      rememberKeyText(expected, at, value, member);
      path = pathAt(member);
      at = value;
    }
    const end = readUsualValue(at, path);
    at = end !== 0 ? end : readValue(pastBlanks(at), path, depth + 1);
    if (at === 0) return 0;
    if (byteAt(at) === CLOSE_OBJECT) return at + 1;
    expected = keyTextAfter(path);
  }
}

/**
 * A short cut for the commonest values: a number, and a string with no escapes. A result of 0 means that `readValue`
 * must read it.
 */
function readUsualValue(at: i32, path: KernelPath): i32 {
  const first = byteAt(at);
  if (path.role !== PLAIN) return first === QUOTE && path.flags & PRECONVERTS ? readPreconverted(path, row, at + 1) : 0;
  const sink = pathAt(path.sink);
  if (first === QUOTE) {
    const end = pastPlainText(at + 1);
    if (end === 0 || byteAt(end) !== QUOTE) return 0;
    appendText(sink, row, at + 1, end - at - 1);
    return end + 1;
  }
  const digits = keepsSpelling ? 0 : countFewDigits(at);
  if (digits > 0) {
    sink.hasTokens = 1;
    appendValue(sink, row, INTEGER, joinFewDigits(at, digits));
    return at + digits;
  }
  const end = first < COLON ? readNumber(at) : 0;
  if (end !== 0) append(sink, row);
  return end;
}

export function readValue(at: i32, path: KernelPath, depth: i32): i32 {
  const role = path.role;
  const isDeclared = role === DECLARED_VALUE;
  if (role === SKIP) return skip(at, depth);
  if (role !== PLAIN && !isDeclared && !isPlainHere(role, at)) return readByRole(at, path, depth);
  if (byteAt(at) === OPEN_OBJECT) return isDeclared ? 0 : readObject(at, path, depth);
  const end = readLeaf(at, depth);
  if (end === 0) return 0;
  if (isDeclared) return addDeclared(path, row, at, end) ? end : 0;
  if (head !== NULL) append(pathAt(path.sink), row);
  return end;
}

function isPlainHere(role: i32, at: i32): bool {
  const first = byteAt(at);
  if (role === PIVOT || role === PIVOT_PAIRS) return first !== OPEN_ARRAY;
  if (role === UNPACK) return first !== OPEN_ARRAY && first !== QUOTE;
  if (role === TYPED_TEXT) return first !== QUOTE || !mayBeTime(at + 1);
  return role === ONLY_OBJECT && first === OPEN_OBJECT;
}

/** Whether the text has a date's two dashes, or an escape that could hide them. */
function mayBeTime(text: i32): bool {
  if (byteAt(text + 4) === MINUS && byteAt(text + 7) === MINUS) return true;
  return (i8x16.bitmask(i8x16.eq(v128.load(text), backslashes())) & 0xff) !== 0;
}

function readByRole(at: i32, path: KernelPath, depth: i32): i32 {
  const role = path.role;
  if (role === PIVOT || role === PIVOT_PAIRS) return readPivot(at, path, depth);
  if (role === UNPACK) return byteAt(at) === QUOTE ? readPacked(at, path, depth) : 0;
  if (role !== ONLY_OBJECT && role !== COMPUTED_BY_HOST && role !== TYPED_TEXT) return 0;
  const end = skip(at, depth);
  if (end === 0) return 0;
  const isNull = byteAt(at) === 0x6e;
  if (role === ONLY_OBJECT) return isNull && (path.flags & NULLABLE) !== 0 ? end : 0;
  return isNull || takeValue(changetype<i32>(path), at, end - at, row) ? end : 0;
}

export function skip(at: i32, depth: i32): i32 {
  const first = byteAt(at);
  if (first !== QUOTE && first !== OPEN_ARRAY && first !== OPEN_OBJECT) return readWord(at);
  const end = first === QUOTE ? pastPlainText(at + 1) : 0;
  return end !== 0 && byteAt(end) === QUOTE ? end + 1 : spell(at, reserve(room), depth);
}

function readLeaf(at: i32, depth: i32): i32 {
  const first = byteAt(at);
  if (first === QUOTE) return readString(at);
  return first === OPEN_ARRAY ? readArray(at, depth) : readWord(at);
}

function readArray(at: i32, depth: i32): i32 {
  const end = spell(at, reserve(room), depth);
  if (end === 0) return 0;
  const start = top;
  const length = isUnusual ? writeCanonical(at, end - at) : out - start;
  if (length < 0) return 0;
  if (!isUnusual) allocate(length);
  setBytes(ARRAY, start, length);
  return end;
}

/**
 * Reads an object held in a string (`bronze.unpack`). Its keys need escaped quotes, so a string with no escapes is
 * declined.
 */
function readPacked(at: i32, path: KernelPath, depth: i32): i32 {
  const end = readString(at);
  const text = i32(content);
  const textEnd = text + (head >>> TAG_BITS);
  if (end === 0 || text === at + 1 || byteAt(text) !== OPEN_OBJECT) return 0;
  return readObject(text, path, depth) === textEnd ? end : 0;
}

function readPivot(at: i32, path: KernelPath, depth: i32): i32 {
  open(path);
  at = pastBlanks(at + 1);
  if (byteAt(at) === CLOSE_ARRAY) return at + 1;
  while (byteAt(at) === OPEN_OBJECT) {
    at = path.role === PIVOT ? readMembers(at, path, depth) : readPair(at, path, depth);
    if (at === 0) return 0;
    at = pastBlanks(at);
    if (byteAt(at) !== COMMA) return byteAt(at) === CLOSE_ARRAY ? at + 1 : 0;
    at = pastBlanks(at + 1);
  }
  return 0;
}

/** Reads a pivot's pair, which must be exactly a name and then a value. Those two keys have the links 1 and 2. */
function readPair(at: i32, path: KernelPath, depth: i32): i32 {
  const pair = pathAt(path.link);
  open(pair);
  at = pastMark(readKey(pastBlanks(at + 1), pair), COLON);
  if (at === 0 || pathAt(member).link !== 1) return 0;
  at = pastMark(readKey(at, path), COMMA);
  if (at === 0) return 0;
  const named = pathAt(member);
  at = pastMark(readKey(at, pair), COLON);
  if (at === 0 || pathAt(member).link !== 2) return 0;
  return pastMark(readValue(at, named, depth + 1), CLOSE_OBJECT);
}
