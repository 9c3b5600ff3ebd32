/** Parses decimal text. Any doubtful case is left to `src/schema/numbers.ts`. */

import { joinDigits, laneNumbers, nines, quotes, zeros } from './lanes';
import { byteAt } from './memory';

/** The powers of ten that a double holds exactly. */
const POWERS_OF_TEN = i32(
  memory.data<f64>([
    1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20,
    1e21, 1e22,
  ]),
);

const WHOLE_POWERS = i32(
  memory.data<i64>([
    1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000, 1000000000, 10000000000, 100000000000, 1000000000000,
    10000000000000, 100000000000000, 1000000000000000, 10000000000000000, 100000000000000000, 1000000000000000000,
  ]),
);

/** A multiple of five times this is its fifth, modulo 2^64. That is quicker than a division. */
const INVERSE_OF_FIVE: u64 = 0xcccccccccccccccd;

export function tenTo(power: i32): f64 {
  return load<f64>(POWERS_OF_TEN + 8 * power);
}

export function wholeTenTo(power: i32): i64 {
  return load<i64>(WHOLE_POWERS + 8 * power);
}

/** Sixteen bytes at a time, since a loop over single digits is mispredicted at each number's end. */
export function pastDigits(at: i32): i32 {
  let others = nonDigits(at) | (nonDigits(at + 16) << 16);
  for (; others === 0; others = nonDigits(at) | (nonDigits(at + 16) << 16)) at += 32;
  return at + ctz(others);
}

/** A bit for each of the next sixteen bytes. */
function nonDigits(at: i32): i32 {
  return i8x16.bitmask(i8x16.gt_u(i8x16.sub(v128.load(at), zeros()), nines()));
}

/** The digits before a point and those after it, as one whole number. They must lie within sixteen bytes. */
export function joinAroundPoint(first: i32, wholeDigits: i32, decimals: i32): i64 {
  // The digits move to the right end, past the point. A negative pick gives 0.
  const picks = i8x16.add(laneNumbers(), i8x16.splat(i8(wholeDigits + decimals - 16)));
  const pastPoint = i8x16.sub(picks, i8x16.ge_s(picks, i8x16.splat(i8(wholeDigits))));
  return joinDigits(i8x16.swizzle(i8x16.sub(v128.load(first), zeros()), pastPoint));
}

/**
 * The length of a JSON number that is up to seven digits and nothing else, if a comma or a brace follows it. Otherwise 0.
 */
export function countFewDigits(at: i32): i32 {
  const bytes = load<u64>(at) ^ 0x3030303030303030;
  const count = i32(ctz(((bytes + 0x7676767676767676) | bytes) & 0x8080808080808080)) >> 3;
  const next = byteAt(at + count);
  const isWhole = (i32(next === 0x2c) | i32(next === 0x7d)) & (i32(u8(bytes) !== 0) | i32(count === 1));
  return count & 7 & -isWhole;
}

/** Neighbours are joined into twos, fours and eights. */
export function joinFewDigits(at: i32, count: i32): i64 {
  let part = (load<u64>(at) ^ 0x3030303030303030) << u64(64 - 8 * count);
  part = (10 * part + (part >> 8)) & 0x00ff00ff00ff00ff;
  part = (100 * part + (part >> 16)) & 0x0000ffff0000ffff;
  return (10000 * part + (part >> 32)) & 0xffffffff;
}

/** The value of up to nineteen digits. */
function wholeNumber(first: i32, count: i32): u64 {
  if (count <= 16) return joinAroundPoint(first, count, 0);
  const more = count - 16;
  return u64(joinAroundPoint(first, more, 0)) * u64(wholeTenTo(16)) + joinAroundPoint(first + more, 16, 0);
}

/**
 * Parses a JSON number of up to 16 bytes, with no sign or exponent. Returns 16 * its digits + the count of digits after
 * the point, or -1 if it is no such number. No branch depends on the length, or on where the point is.
 */
export function parseShort(first: i32, length: i32): i64 {
  const others = nonDigits(first) & ((1 << length) - 1);
  const point = ctz(others | (1 << length));
  const points = i32(others !== 0);
  const count = length - points;
  const hasBadPoint = points & (i32(byteAt(first + point) !== 0x2e) | i32(count === point));
  const hasBadStart = i32(point === 0) | (i32(byteAt(first) === 0x30) & i32(point > 1));
  if (((others & (others - 1)) | hasBadPoint | hasBadStart) !== 0) return -1;
  return (joinAroundPoint(first, point, count - point) << 4) | i64(count - point);
}

/** The offset of the first quote in the next 16 bytes, or 16 if there is none. The caller must check for the quote. */
export function shortLength(at: i32): i32 {
  return ctz(i8x16.bitmask(i8x16.eq(v128.load(at), quotes())) | 0x10000);
}

/** The last number that was parsed: its digits without the point, and how many of them follow it. */
export let digits: i64 = 0;
export let decimals: i32 = 0;
export let isNegative = false;
export let hasPoint = false;

/** Digits with an optional minus and point, which fit a long. Zeros at the end of the fraction are dropped. */
export function parseDecimal(start: i32, length: i32): bool {
  isNegative = length > 0 && byteAt(start) === 0x2d;
  const first = start + i32(isNegative);
  const end = start + length;
  // Nineteen digits cannot overflow.
  if (end - first > 20) return false;
  const others = (nonDigits(first) | (nonDigits(first + 16) << 16)) & ((1 << (end - first)) - 1);
  hasPoint = others !== 0;
  const point = hasPoint ? first + ctz(others) : end;
  if (point === first || point - first > 19) return false;
  if (hasPoint && ((others & (others - 1)) !== 0 || byteAt(point) !== 0x2e)) return false;
  let fraction = hasPoint ? end - point - 1 : 0;
  let number = wholeNumber(first, point - first) * u64(wholeTenTo(fraction)) + wholeNumber(point + 1, fraction);
  for (; fraction > 0 && byteAt(point + fraction) === 0x30; fraction--) number = (number * INVERSE_OF_FIVE) >> 1;
  digits = i64(number);
  decimals = fraction;
  return digits >= 0;
}

/** The double that prints as the last parsed number, ignoring its sign. NaN if there is none, or if unsure. */
export function nearestDouble(): f64 {
  if (decimals === 0) return digits <= 9007199254740992 ? f64(digits) : NaN;
  if (decimals > 22 || digits >= 100000000000000000) return NaN;
  const power = tenTo(decimals);
  const guess = f64(digits) / power;
  const guessMissed = missedBy(guess, power);
  const inverse = 1 / power;
  const nearest = guess + guessMissed * inverse;
  const missed = guessMissed - (nearest - guess) * power;
  // It is the nearest double, and these are the nearest digits to it, with room to spare.
  const isSure = i32(abs(missed) < 0.4999) & i32(nearest + 1.0001 * missed * inverse === nearest);
  if (isSure !== 0) return nearest;
  // Up to fifteen digits, one division gives the nearest double.
  return digits < 1000000000000000 ? guess : NaN;
}

/** Computes `digits - a * b`, correcting the product's rounding error by Dekker's method. */
function missedBy(a: f64, b: f64): f64 {
  const product = a * b;
  const highA = highHalf(a);
  const highB = highHalf(b);
  const error = highA * highB - product + highA * (b - highB) + (a - highA) * highB + (a - highA) * (b - highB);
  const rounded = f64(digits);
  return rounded - product - error + f64(digits - i64(rounded));
}

function highHalf(number: f64): f64 {
  const spread = 134217729 * number;
  return spread - (spread - number);
}
