import { byteAt } from './memory';

/** Decimal text as numbers. Whatever is in doubt is left to `src/schema/numbers.ts`. */

/** All that a double holds exactly. */
export const POWERS_OF_TEN = i32(
  memory.data<f64>([
    1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20,
    1e21, 1e22,
  ]),
);

/** A multiple of five times this is its fifth, modulo 2^64. That is quicker than a division. */
const INVERSE_OF_FIVE: u64 = 0xcccccccccccccccd;

export function tenTo(power: i32): f64 {
  return load<f64>(POWERS_OF_TEN + 8 * power);
}

/** The last number that was parsed: its digits without the point, and how many of them follow it. */
export let digits: i64 = 0;
export let decimals: i32 = 0;
export let isNegative = false;
export let hasPoint = false;

/** Digits with an optional minus and point, which fit a long. Zeros at the end of the fraction are dropped. */
export function parseDecimal(start: i32, length: i32): bool {
  const end = start + length;
  isNegative = length > 0 && byteAt(start) === 0x2d;
  const first = start + i32(isNegative);
  let number: u64 = 0;
  let point = 0;
  for (let at = first; at < end; at++) {
    const digit = u32(byteAt(at) - 0x30);
    if (digit < 10) number = 10 * number + digit;
    else if (byteAt(at) === 0x2e && point === 0 && at > first) point = at;
    else return false;
  }
  hasPoint = point !== 0;
  // Nineteen digits cannot overflow.
  if (first === end || end - first - i32(hasPoint) > 19) return false;
  let fraction = hasPoint ? end - point - 1 : 0;
  for (; fraction > 0 && byteAt(point + fraction) === 0x30; fraction--) number = (number * INVERSE_OF_FIVE) >> 1;
  digits = i64(number);
  decimals = fraction;
  return digits >= 0;
}

/** The double that gives the last number back, without its sign. NaN if there is none, or it is in doubt. */
export function nearestDouble(): f64 {
  if (decimals === 0) return digits <= 9007199254740992 ? f64(digits) : NaN;
  if (decimals > 22 || digits >= 100000000000000000) return NaN;
  const power = tenTo(decimals);
  const guess = f64(digits) / power;
  if (digits < 1000000000000000) return guess;
  const nearest = guess + missedBy(guess, power) / power;
  const missed = missedBy(nearest, power);
  // It is the nearest double, and these are the nearest digits to it, with room to spare.
  return abs(missed) < 0.4999 && nearest + (1.0001 * missed) / power === nearest ? nearest : NaN;
}

/** The digits less a product, with the error of that product made good by Dekker's method. */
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
