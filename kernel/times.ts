/** Parses ISO 8601 dates and times, by the same rules as `src/schema/timestamps.ts`. */

import { byteAt } from './memory';
import { joinFewDigits, pastDigits, wholeTenTo } from './numbers';

export const NO_TIME: i64 = i64.MIN_VALUE;
const FIRST_SECOND: i64 = -62135596800;
const LAST_SECOND: i64 = 253402300799;
/** What `twoDigits` returns for other characters. It is so large that every range check then fails. */
const NO_DIGITS = 100000;

function twoDigits(at: i32): i32 {
  const tens = u32(byteAt(at) - 0x30);
  const ones = u32(byteAt(at + 1) - 0x30);
  return tens < 10 && ones < 10 ? 10 * tens + ones : NO_DIGITS;
}

/** Days since 1970 of the ten bytes at an address. */
export function parseDays(at: i32): i64 {
  const year = 100 * twoDigits(at) + twoDigits(at + 2);
  const month = twoDigits(at + 5);
  const day = twoDigits(at + 8);
  if (byteAt(at + 4) !== 0x2d || byteAt(at + 7) !== 0x2d || year < 1 || year > 9999) return NO_TIME;
  if (month < 1 || month > 12 || day < 1 || (day > 28 && day > daysIn(month, year))) return NO_TIME;
  // Counting years from March puts the leap day last.
  const years = month <= 2 ? year - 1 : year;
  const dayOfYear = (153 * (month <= 2 ? month + 9 : month - 3) + 2) / 5 + day - 1;
  return i64(365 * years + years / 4 - years / 100 + years / 400 + dayOfYear - 719468);
}

function daysIn(month: i32, year: i32): i32 {
  if (month !== 2) return 30 + ((month + (month >> 3)) & 1);
  return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28;
}

/** The last date that was read: its ten bytes, and its day. Times that follow each other mostly share it. */
let lastMonthText: u64 = 0;
let lastDayText = 0;
let lastDay = NO_TIME;

function dayAt(at: i32): i64 {
  if (load<u64>(at) !== lastMonthText || i32(load<u16>(at, 8)) !== lastDayText) {
    lastMonthText = load<u64>(at);
    lastDayText = load<u16>(at, 8);
    lastDay = parseDays(at);
  }
  return lastDay;
}

/** Seconds since midnight of `HH:MM:SS` or `HH:MM`, or -1. All eight bytes are checked at once. */
function parseClock(at: i32, hasSeconds: bool): i32 {
  const bytes = (load<u64>(at) ^ 0x30303a30303a3030) & (hasSeconds ? u64.MAX_VALUE : 0xffffffffff);
  // A digit is now 0 to 9, and a colon 0. Anything greater sets its byte's top bit.
  if (((bytes + 0x76767f76767f7676) | bytes) & 0x8080808080808080) return -1;
  const pairs = 10 * bytes + (bytes >> 8);
  const hour = i32(pairs) & 0xff;
  const minute = i32(pairs >> 24) & 0xff;
  const second = i32(pairs >> 48) & 0xff;
  return hour > 23 || minute > 59 || second > 59 ? -1 : 3600 * hour + 60 * minute + second;
}

/** Microseconds since 1970. */
export function parseTimestamp(start: i32, length: i32): i64 {
  if (length < 16 || (byteAt(start + 10) !== 0x54 && byteAt(start + 10) !== 0x20)) return NO_TIME;
  const hasSeconds = length >= 19 && byteAt(start + 16) === 0x3a;
  const day = dayAt(start);
  const clock = parseClock(start + 11, hasSeconds);
  if (day === NO_TIME || clock < 0) return NO_TIME;
  const end = start + length;
  let at = start + (hasSeconds ? 19 : 16);
  let fraction = 0;
  if (hasSeconds && at < end && (byteAt(at) === 0x2e || byteAt(at) === 0x2c)) {
    const first = at + 1;
    at = min(pastDigits(first), end);
    if (at === first) return NO_TIME;
    const count = min(at - first, 6);
    fraction = i32(joinFewDigits(first, count) * wholeTenTo(6 - count));
  }
  const zone = zoneSeconds(at, end - at);
  if (zone === NO_DIGITS) return NO_TIME;
  const seconds = 86400 * day + (clock - zone);
  return seconds < FIRST_SECOND || seconds > LAST_SECOND ? NO_TIME : 1000000 * seconds + fraction;
}

function zoneSeconds(at: i32, length: i32): i32 {
  const sign = byteAt(at);
  if (length === 0 || (length === 1 && sign === 0x5a)) return 0;
  const hasMinutes = length === 5 || (length === 6 && byteAt(at + 3) === 0x3a);
  if ((sign !== 0x2b && sign !== 0x2d) || (length !== 3 && !hasMinutes)) return NO_DIGITS;
  const hours = twoDigits(at + 1);
  const minutes = hasMinutes ? twoDigits(at + length - 2) : 0;
  if (hours > 23 || minutes > 59) return NO_DIGITS;
  return (sign === 0x2b ? 1 : -1) * (3600 * hours + 60 * minutes);
}
