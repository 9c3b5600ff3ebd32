/**
 * Reads the usual rows of a CSV file. It stops before any other row, and `src/shape/csv` reads that: one that is empty,
 * broken, of another width or not UTF-8, or that has a cell of an unusual form.
 */

import {
  BOOLEAN,
  CELL_END,
  CSV_BOOLEAN,
  CSV_COMMA_NUMBER,
  CSV_TEXT,
  DECLARED_VALUE,
  HAS_COMMA,
  HAS_POINT,
  NOT_BOOLEAN,
  NOT_COMMA_NUMBER,
  NOT_POINT_NUMBER,
  ONLY_TEXT,
  PLAIN,
  REQUIRED,
  SKIP,
  TEXT,
} from '../src/kernel/codes';
import { addDeclared } from './declared';
import { quotes, spaces } from './lanes';
import { allocate, allocateZeros, byteAt, sharedBytes } from './memory';
import { parseDecimal, pastDigits } from './numbers';
import { append, appendText, childOf, pathAt, setInput, takeBack } from './path';
import { row, setRow } from './record';
import { COMMA, DOT, MINUS, pastCharacter, QUOTE, readWord, setBytes, setToken, ZERO } from './tokens';

const LINE_FEED = 0x0a;
const RETURN = 0x0d;
const SPACE = 0x20;

let delimiter = 0;
let skipsSpaces = false;
let width = 0;
/** The cells that a row has: one more than `width` if each row ends with a delimiter. */
let cellCount = 0;
/** The canonical text of the header. */
let header = 0;
let headerLength = 0;
/** Lists with an item for each column: its traits or how it is read, its path, and where its cell ends. */
let codes = 0;
let paths = 0;
let cellEnds = 0;

/** Where the next byte of canonical text goes. */
let out = 0;
let rowBreaks = 0;
let isRowAscii = true;
/** What the last `readRows` found. */
let lineBreaks = 0;
let nonAsciiRows = 0;

/** Returns the address of `codes`, for the caller to fill. */
export function setCsv(mark: i32, skips: bool, columns: i32, cells: i32, headerText: i32, length: i32): i32 {
  delimiter = mark;
  skipsSpaces = skips;
  width = columns;
  cellCount = cells;
  header = headerText;
  headerLength = length;
  codes = allocateZeros(columns);
  paths = allocateZeros(4 * columns);
  cellEnds = allocate(4 * cells);
  return codes;
}

export function nameCsvColumn(column: i32, records: i32, name: i32, length: i32): void {
  store<i32>(paths + 4 * column, childOf(records, name, length));
}

export function csvLineBreaks(): i32 {
  return lineBreaks;
}

export function csvNonAsciiRows(): i32 {
  return nonAsciiRows;
}

export function csvTextEnd(): i32 {
  return out;
}

/**
 * Reads rows, and returns the end of the last one, before its line break. Their canonical text is written at `text`.
 * With the path of the `records`, their cells are stored. With 0, the rows are only checked to add nothing to their
 * columns' traits. The input ends with a zero byte.
 */
export function readRows(start: i32, end: i32, firstRow: i32, records: i32, text: i32): i32 {
  setInput(text, text + 2 * (end - start));
  setRow(firstRow);
  out = text;
  lineBreaks = 0;
  nonAsciiRows = 0;
  let done = start;
  let at = start;
  while (true) {
    const cells = out;
    const next = splitRow(at, end);
    if (next === 0 || !(records === 0 ? hasKnownTraits(cells) : storeRow(cells, records, at))) {
      out = cells;
      return done;
    }
    lineBreaks += rowBreaks + i32(done !== start);
    nonAsciiRows += i32(!isRowAscii);
    setRow(row + 1);
    done = next;
    at = next + (load<u16>(next) === 0x0a0d ? 2 : 1);
  }
}

/** Writes a row's canonical text. Returns the address of its line break, or 0. */
function splitRow(at: i32, end: i32): i32 {
  const start = out;
  // A byte-order mark shows that files were joined here.
  if ((load<u32>(at) & 0xffffff) === 0xbfbbef) return 0;
  rowBreaks = 0;
  isRowAscii = true;
  let to = start;
  let isBlank = true;
  for (let column = 0; column < cellCount; column++) {
    if (column > 0 && byteAt(at++) !== delimiter) return 0;
    if (skipsSpaces) while (byteAt(at) === SPACE) at++;
    const cell = to;
    out = to;
    at = byteAt(at) === QUOTE ? copyQuoted(at + 1) : copyPlain(at);
    if (at === 0) return 0;
    to = out;
    if (to > cell && byteAt(cell) > SPACE) isBlank = false;
    if (column === width) {
      if (to > cell) return 0;
    } else {
      store<i32>(cellEnds + 4 * column, to);
      store<u8>(to++, CELL_END);
    }
  }
  if (isBlank || at >= end || (byteAt(at) !== LINE_FEED && byteAt(at) !== RETURN)) return 0;
  store<u8>(to++, LINE_FEED);
  out = to;
  return to - start === headerLength && sharedBytes(start, header, headerLength) === headerLength ? 0 : at;
}

/** Copies text up to the next mark or control character. Returns its address, or 0 if the bytes are not UTF-8. */
function copyUntil(at: i32, marks: v128): i32 {
  let to = out;
  while (true) {
    const bytes = v128.load(at);
    v128.store(to, bytes);
    // As signed bytes, those past ASCII are less than a space too.
    const length = ctz(i8x16.bitmask(v128.or(i8x16.eq(bytes, marks), i8x16.lt_s(bytes, spaces()))) | 0x10000);
    at += length;
    to += length;
    if (length === 16) continue;
    if (byteAt(at) < 0x80) break;
    const next = pastCharacter(at);
    if (next === 0) return 0;
    isRowAscii = false;
    store<u32>(to, load<u32>(at));
    to += next - at;
    at = next;
  }
  out = to;
  return at;
}

function copyPlain(at: i32): i32 {
  return copyUntil(at, i8x16.splat(i8(delimiter)));
}

/** `at` is after the opening quote. Returns the address after the closing one. */
function copyQuoted(at: i32): i32 {
  while (true) {
    at = copyUntil(at, quotes());
    if (at === 0 || byteAt(at) === 0) return 0;
    const byte = byteAt(at++);
    if (byte === QUOTE) {
      if (byteAt(at) !== QUOTE) return at;
      at++;
    }
    if (byte === LINE_FEED || (byte === RETURN && byteAt(at) !== LINE_FEED)) rowBreaks++;
    store<u8>(out++, byte);
  }
}

function hasKnownTraits(cell: i32): bool {
  for (let column = 0; column < width; column++) {
    const end = load<i32>(cellEnds + 4 * column);
    const known = byteAt(codes + column);
    if (end > cell && (known & ONLY_TEXT) !== ONLY_TEXT && (traitsOf(cell, end) & ~known) !== 0) return false;
    cell = end + 1;
  }
  return true;
}

/** As `traitsOf` in `src/shape/csv/cells.ts`. A cell that is no plain number or boolean gets every trait. */
function traitsOf(cell: i32, end: i32): i32 {
  if (booleanAt(cell, end) >= 0) return NOT_POINT_NUMBER | NOT_COMMA_NUMBER;
  const first = cell + i32(byteAt(cell) === MINUS);
  const mark = min(pastDigits(first), end);
  const startsWithZero = byteAt(first) === ZERO;
  if (mark === first || (startsWithZero && mark > first + 1)) return -1;
  if (mark === end) return end - first <= 18 || parseDecimal(cell, end - cell) ? NOT_BOOLEAN : -1;
  if (mark + 1 === end || pastDigits(mark + 1) < end) return -1;
  const mayGroup = end - mark === 4 && mark - first <= 3 && !startsWithZero;
  if (byteAt(mark) === DOT) return NOT_BOOLEAN | HAS_POINT | (mayGroup ? 0 : NOT_COMMA_NUMBER);
  return byteAt(mark) === COMMA ? NOT_BOOLEAN | HAS_COMMA | (mayGroup ? 0 : NOT_POINT_NUMBER) : -1;
}

/** 1 for `true` and 0 for `false`, in any letter case. Otherwise -1. */
function booleanAt(cell: i32, end: i32): i32 {
  const letters = load<u32>(cell) | 0x20202020;
  if (end - cell === 4) return letters === 0x65757274 ? 1 : -1;
  return end - cell === 5 && letters === 0x736c6166 && (byteAt(cell + 4) | 0x20) === 0x65 ? 0 : -1;
}

function storeRow(cell: i32, records: i32, start: i32): bool {
  let required = 0;
  let column = 0;
  for (; column < width; column++) {
    const end = load<i32>(cellEnds + 4 * column);
    const path = load<i32>(paths + 4 * column);
    if (end > cell) {
      if (!storeCell(cell, end, byteAt(codes + column), path)) break;
      required += pathAt(path).flags & REQUIRED;
    }
    cell = end + 1;
  }
  if (column === width && required === pathAt(records).required) return true;
  takeBack(start, row, -1);
  return false;
}

function storeCell(cell: i32, end: i32, reading: i32, address: i32): bool {
  const path = pathAt(address);
  if (path.role === PLAIN && reading === CSV_TEXT) {
    appendText(pathAt(path.sink), row, cell, end - cell);
    return true;
  }
  if (path.role !== PLAIN && path.role !== DECLARED_VALUE) return path.role === SKIP;
  const comma = reading === CSV_COMMA_NUMBER ? min(pastDigits(cell + i32(byteAt(cell) === MINUS)), end) : end;
  if (comma < end) {
    if (byteAt(comma) !== COMMA) return false;
    store<u8>(comma, DOT);
  }
  let isStored = readCell(cell, end, reading);
  if (isStored && path.role === PLAIN) append(pathAt(path.sink), row);
  else if (isStored) isStored = addDeclared(path, row, cell, end);
  if (comma < end) store<u8>(comma, COMMA);
  return isStored;
}

/** Makes the cell the last token. */
function readCell(cell: i32, end: i32, reading: i32): bool {
  if (reading === CSV_TEXT) {
    setBytes(TEXT, cell, end - cell);
    return true;
  }
  if (reading !== CSV_BOOLEAN) return byteAt(cell) <= ZERO + 9 && readWord(cell) === end;
  const value = booleanAt(cell, end);
  setToken(BOOLEAN, i64(value));
  return value >= 0;
}
