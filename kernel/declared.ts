/** Checks single values against a declared schema. A value that is not clearly valid goes to JavaScript's validator. */

import {
  BOUNDED,
  CHECKED,
  NO_SCALE,
  NULL,
  NULLABLE,
  NUMBER_TEXT,
  PRECONVERTED,
  TAG_BITS,
  TO_DOUBLE,
  TO_LONG,
  TO_STRING,
} from '../src/kernel/codes';
import { cell, fits } from './convert';
import { accepts } from './host';
import { byteAt } from './memory';
import { parseShort, shortLength, tenTo, wholeTenTo } from './numbers';
import { addChild, append, appendValue, cacheCell, findChild, KernelPath, pathAt } from './path';
import { content, head, MINUS, QUOTE } from './tokens';

/** How many accepted values each path remembers, to spare asking the validator again. This covers most enums. */
const MOST_REMEMBERED = 64;
const LONGEST_REMEMBERED = 256;

/** Adds the last token, whose source text is from `start` to `end`. Returns false if it breaks the schema. */
export function addDeclared(path: KernelPath, row: i32, start: i32, end: i32): bool {
  const flags = path.flags;
  if (head === NULL) return (flags & NULLABLE) !== 0;
  const conversion = path.conversion;
  const doesFit = fits(head, content, conversion);
  const sink = pathAt(path.sink);
  const value = append(sink, row);
  if (doesFit && (head & ((1 << TAG_BITS) - 1)) <= NUMBER_TEXT && (conversion & 15) !== TO_STRING)
    cacheCell(sink, value, cell);
  if (doesFit && (flags & CHECKED) === 0 && ((flags & BOUNDED) === 0 || isWithin(path, cell))) return true;
  return isAccepted(path, value, start, end - start);
}

/**
 * Converts and adds a short number that arrived as a string, such as "12.50". The number must be clearly valid, and its
 * text recoverable from the cell. Returns the address after the closing quote, or 0.
 */
export function readPreconverted(path: KernelPath, row: i32, text: i32): i32 {
  const signs = i32(byteAt(text) === MINUS);
  const length = shortLength(text + signs);
  const end = text + signs + length;
  const parsed = parseShort(text + signs, length);
  const digits = parsed >> 4;
  // -0 has no cell of its own.
  if (digits < signs || byteAt(end) !== QUOTE) return 0;
  const decimals = i32(parsed & 15);
  const conversion = path.conversion;
  let scale = (conversion >> 6) & 63;
  let ownCell = signs === 0 ? digits : -digits;
  if ((conversion & 15) === TO_DOUBLE) {
    if (digits >= wholeTenTo(15)) return 0;
    ownCell = reinterpret<i64>(f64(ownCell) / tenTo(decimals));
    scale = NO_SCALE;
  } else {
    const zeros = scale - decimals;
    const room = ((conversion & 15) === TO_LONG ? 18 : min(18, conversion >> 12)) - zeros;
    if ((zeros | room) < 0 || digits >= wholeTenTo(room)) return 0;
    ownCell *= wholeTenTo(zeros);
  }
  if ((path.flags & BOUNDED) !== 0 && !isWithin(path, ownCell)) return 0;
  appendValue(pathAt(path.sink), row, ((64 * decimals + scale) << TAG_BITS) | PRECONVERTED, ownCell);
  return end + 1;
}

function isWithin(path: KernelPath, ownCell: i64): bool {
  const size = sizeOf(ownCell, path.conversion);
  return size >= path.least && size <= path.most;
}

/**
 * What the validator compares with the bounds: a number's nearest double, or a text's length in characters. NaN if
 * unsure.
 */
function sizeOf(ownCell: i64, conversion: i32): f64 {
  const target = conversion & 15;
  if (target === TO_DOUBLE) return reinterpret<f64>(ownCell);
  if (target === TO_LONG) return f64(ownCell);
  if (target === TO_STRING) return characters(i32(content), head >>> TAG_BITS);
  const scale = (conversion >> 6) & 63;
  return scale <= 22 && abs(ownCell) <= 9007199254740992 ? f64(ownCell) / tenTo(scale) : NaN;
}

function characters(start: i32, length: i32): i32 {
  let count = 0;
  for (let at = start; at < start + length; at++) count += i32((byteAt(at) & 0xc0) !== 0x80);
  return count;
}

function isAccepted(path: KernelPath, value: i32, token: i32, length: i32): bool {
  const address = changetype<i32>(path);
  if (findChild(address, token, length) !== 0) return true;
  if (!accepts(address, value)) return false;
  if (length <= LONGEST_REMEMBERED && path.remembered++ < MOST_REMEMBERED) addChild(address, token, length);
  return true;
}
