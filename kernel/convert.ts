import {
  ARRAY,
  BOOLEAN,
  DECLARED,
  FRACTION,
  SPELLED,
  TAG_BITS,
  TEXT,
  TO_BOOLEAN,
  TO_DATE,
  TO_DECIMAL,
  TO_DOUBLE,
  TO_LONG,
  TO_STRING,
  TO_TIMESTAMP,
  VALUE_BYTES,
  WHOLE,
} from '../src/kernel/codes';
import { allocate } from './memory';
import { decimals, digits, hasPoint, isNegative, nearestDouble, parseDecimal, tenTo } from './numbers';
import { NO_TIME, parseDays, parseTimestamp } from './times';
import { keepsSpelling } from './tokens';
import { addressIn, doubleIn, lengthOf, tagOf, wordIn } from './value';

/**
 * Turns values into a column's cells. It takes only those that `src/schema` would take, and gives the same cell. Any
 * other is a misfit, which JavaScript then judges.
 */

let cell: i64 = 0;
let misfits = 0;

/** Converts values where they lie, and gives how many fit. The others are moved to `lastMisfits()`. */
export function convert(values: i32, count: i32, conversion: i32): i32 {
  const isWide = (conversion & 15) === TO_DECIMAL && conversion >> 12 > 18;
  let wide = isWide ? allocate(16 * count) : 0;
  let fitting = 0;
  misfits = 0;
  for (let index = 0; index < count; index++) {
    const value = values + VALUE_BYTES * index;
    if (!isNoted(value) && !fits(value, conversion)) {
      if (misfits === 0) misfits = allocate(VALUE_BYTES * (count - index));
      v128.store(misfits + VALUE_BYTES * (index - fitting), v128.load(value));
      continue;
    }
    const to = values + VALUE_BYTES * fitting++;
    store<i64>(to, load<i64>(value));
    store<i64>(to, isWide ? i64(wide) : cell, 8);
    if (!isWide) continue;
    store<i32>(to, 16 << TAG_BITS, 4);
    store<i64>(wide, cell >> 63);
    store<i64>(wide, bswap<i64>(cell), 8);
    wide += 16;
  }
  return fitting;
}

export function allFit(values: i32, count: i32, conversion: i32): bool {
  for (let index = 0; index < count; index++) if (!fits(values + VALUE_BYTES * index, conversion)) return false;
  return true;
}

export function lastMisfits(): i32 {
  return misfits;
}

/** For a declared value, as it is read. The cell of a text is noted in the idle half of its content, to be found once. */
export function fitsAndNote(value: i32, conversion: i32): bool {
  if (!fits(value, conversion)) return false;
  if (tagOf(value) > SPELLED || (conversion & 15) === TO_STRING) return true;
  const note = allocate(8);
  store<i64>(note, cell);
  store<i32>(value, note, 12);
  return true;
}

function isNoted(value: i32): bool {
  const note = tagOf(value) <= SPELLED ? load<i32>(value, 12) : 0;
  if (note !== 0) cell = load<i64>(note);
  return note !== 0;
}

function fits(value: i32, conversion: i32): bool {
  const target = conversion & 15;
  const tag = tagOf(value);
  const isDeclared = (conversion & DECLARED) !== 0;
  cell = wordIn(value);
  if (target === TO_STRING) return tag === TEXT || (isDeclared ? tag === SPELLED && keepsSpelling : tag === ARRAY);
  if (target === TO_LONG && tag === WHOLE) return true;
  if (target === TO_BOOLEAN) return tag === BOOLEAN;
  if (target === TO_TIMESTAMP || target === TO_DATE) {
    if (tag !== TEXT || (target === TO_DATE && lengthOf(value) !== 10)) return false;
    cell = target === TO_DATE ? parseDays(addressIn(value)) : parseTimestamp(addressIn(value), lengthOf(value));
    return cell !== NO_TIME;
  }
  if (tag === WHOLE || tag === FRACTION) {
    const number = tag === WHOLE ? f64(cell) : doubleIn(value);
    cell = reinterpret<i64>(number);
    return target === TO_DOUBLE || (target === TO_DECIMAL && fitsScale(number, conversion));
  }
  const isWritten = tag === SPELLED || (tag === TEXT && isDeclared);
  return isWritten && parseDecimal(addressIn(value), lengthOf(value)) && fitsParsed(conversion);
}

/** The number was written with at most fifteen digits, and no other so short gives the same double. */
function fitsScale(number: f64, conversion: i32): bool {
  const scale = (conversion >> 6) & 63;
  if (scale > 15) return false;
  const unscaled = nearest(number * tenTo(scale));
  if (!(abs(unscaled) < tenTo(min(15, conversion >> 12)))) return false;
  cell = i64(unscaled);
  return unscaled / tenTo(scale) === number;
}

function fitsParsed(conversion: i32): bool {
  const target = conversion & 15;
  cell = isNegative ? -digits : digits;
  if (target === TO_LONG) return decimals === 0 && (digits !== 0 || !isNegative) && !isLikeDouble();
  if (target === TO_DOUBLE) {
    const size = nearestDouble();
    cell = reinterpret<i64>(isNegative ? -size : size);
    return !isNaN(size) && (digits !== 0 || !isNegative);
  }
  const zeros = ((conversion >> 6) & 63) - decimals;
  const room = min(18, conversion >> 12) - zeros;
  if (target !== TO_DECIMAL || zeros < 0 || room < 0 || digits >= i64(tenTo(room))) return false;
  cell *= i64(tenTo(zeros));
  return true;
}

/** Past 2^53, a whole number that was written with a point may be a double. */
function isLikeDouble(): bool {
  return hasPoint && digits > 9007199254740991;
}
