/** Parses decimal text. Any doubtful case is left to `src/schema/numbers.ts`. */

import { areDigits, joinDigits, laneNumbers, quotes, zeros } from './lanes';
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

/** Five to the same powers as `POWERS_OF_TEN`. */
const POWERS_OF_FIVE = i32(
  memory.data<i64>([
    1, 5, 25, 125, 625, 3125, 15625, 78125, 390625, 1953125, 9765625, 48828125, 244140625, 1220703125, 6103515625,
    30517578125, 152587890625, 762939453125, 3814697265625, 19073486328125, 95367431640625, 476837158203125,
    2384185791015625,
  ]),
);

/** The bit before the 52 that a double stores of its significand. */
const IMPLICIT_BIT: i64 = 0x10000000000000;

/** A multiple of five times this is its fifth, modulo 2^64. That is quicker than a division. */
const INVERSE_OF_FIVE: u64 = 0xcccccccccccccccd;

export function tenTo(power: i32): f64 {
  return load<f64>(POWERS_OF_TEN + 8 * power);
}

export function wholeTenTo(power: i32): i64 {
  return load<i64>(WHOLE_POWERS + 8 * power);
}

/** Reads 32 bytes at a time, since a loop over single digits is mispredicted at each number's end. */
export function pastDigits(at: i32): i32 {
  let others = nonDigits(at);
  for (; others === 0; others = nonDigits(at)) at += 32;
  return at + ctz(others);
}

/** A bit for each of the next 32 bytes. */
function nonDigits(at: i32): i32 {
  return ~(i8x16.bitmask(areDigits(v128.load(at))) | (i8x16.bitmask(areDigits(v128.load(at, 16))) << 16));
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
  const others = ~i8x16.bitmask(areDigits(v128.load(first))) & ((1 << length) - 1);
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
  // Nineteen digits and a point cannot overflow.
  const isLong = end - first > 20;
  if (isLong && !hasLeadingZeros(first, end)) return false;
  const others = nonDigits(first) & ((1 << (end - first)) - 1);
  hasPoint = others !== 0;
  const point = hasPoint ? first + ctz(others) : end;
  if (point === first || point - first > 19) return false;
  if (hasPoint && ((others & (others - 1)) !== 0 || byteAt(point) !== 0x2e)) return false;
  let fraction = hasPoint ? end - point - 1 : 0;
  let number = isLong
    ? wholeNumber(end - 18, 18)
    : wholeNumber(first, point - first) * u64(wholeTenTo(fraction)) + wholeNumber(point + 1, fraction);
  for (; fraction > 0 && byteAt(point + fraction) === 0x30; fraction--) number = (number * INVERSE_OF_FIVE) >> 1;
  digits = i64(number);
  decimals = fraction;
  return digits >= 0;
}

/** Whether a number has at most 22 decimals, and only zeros before the last 18, as 0.0012345678901234567 does. */
function hasLeadingZeros(first: i32, end: i32): bool {
  if (end - first > 24 || byteAt(first) !== 0x30 || byteAt(first + 1) !== 0x2e) return false;
  for (let at = first + 2; at < end - 18; at++) if (byteAt(at) !== 0x30) return false;
  return true;
}

/** The double that prints as the last parsed number, ignoring its sign. NaN if there is none, or if unsure. */
export function nearestDouble(): f64 {
  if (decimals === 0) return digits <= 9007199254740992 ? f64(digits) : NaN;
  if (digits >= 100000000000000000) return NaN;
  const guess = f64(digits) / tenTo(decimals);
  // Up to fifteen digits, one division gives the nearest double. Both are calculated, to spare a branch.
  return select<f64>(guess, corrected(guess), digits < 1000000000000000);
}

/**
 * With 16 or 17 digits the guess may be a neighbour of the nearest double. Its error is found exactly, in whole
 * numbers: the two products below overflow, but their difference is small.
 */
function corrected(guess: f64): f64 {
  const bits = reinterpret<i64>(guess);
  const significand = (bits & (IMPLICIT_BIT - 1)) | IMPLICIT_BIT;
  // On this scale, neighbouring doubles are `spacing` apart, and the last digit is worth 2 to the `shift`.
  const shift = 1075 - (bits >> 52) - decimals;
  const spacing = load<i64>(POWERS_OF_FIVE + 8 * decimals);
  const error = (digits << shift) - significand * spacing;
  const step = i64(2 * error > spacing) - i64(2 * error < -spacing);
  const twiceLeft = abs(2 * (error - step * spacing));
  const isNearest = i32(shift >= 0) & i32(twiceLeft < spacing) & i32(significand + step > IMPLICIT_BIT);
  const printsAlike = i32(twiceLeft < i64(1) << shift);
  return (isNearest & printsAlike) !== 0 ? reinterpret<f64>(bits + step) : NaN;
}
