/** Parses ISO 8601 dates and times. `kernel/times.ts` follows the same rules, so change both together. */

const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
/** Years 1 to 9999, which every reader can show. */
export const FIRST_SECOND = -62_135_596_800;
export const LAST_SECOND = 253_402_300_799;
const [PLUS, COMMA, DASH, DOT, COLON, SPACE, UPPER_T, UPPER_Z] = [0x2b, 0x2c, 0x2d, 0x2e, 0x3a, 0x20, 0x54, 0x5a];

/** The form that `parseTimestamp` takes, as a pattern for SQL. It does not tell whether the day exists. */
export const ISO_TIME = String.raw`\d{4}-\d\d-\d\d[T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d([.,]\d+)?)?(Z|[+-]([01]\d|2[0-3])(:?[0-5]\d)?)?`;

/** Microseconds since 1970: a JavaScript number if that is exact, otherwise a bigint. */
export type Micros = number | bigint;

export function toMicros(seconds: number, fraction: number): Micros | undefined {
  if (!(seconds >= FIRST_SECOND && seconds <= LAST_SECOND)) return undefined;
  return Math.abs(seconds) < 9e9 ? seconds * 1e6 + fraction : BigInt(seconds) * 1_000_000n + BigInt(fraction);
}

/**
 * The number that two characters spell, or NaN. NaN propagates, so one check at the end covers every part of a time.
 */
function twoDigits(text: string, at: number): number {
  const tens = text.charCodeAt(at) - 48;
  const ones = text.charCodeAt(at + 1) - 48;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : Number.NaN;
}

/** Days since 1970 of the `YYYY-MM-DD` that the text starts with, or NaN. */
export function parseDays(text: string): number {
  if (text.charCodeAt(4) !== DASH || text.charCodeAt(7) !== DASH) return Number.NaN;
  const year = twoDigits(text, 0) * 100 + twoDigits(text, 2);
  const month = twoDigits(text, 5);
  const day = twoDigits(text, 8);
  const isLeapDay = month === 2 && day === 29 && year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  if (!(year >= 1 && day >= 1 && (day <= (DAYS_IN_MONTH[month - 1] ?? 0) || isLeapDay))) return Number.NaN;
  // Counting years from March puts the leap day last.
  const years = month <= 2 ? year - 1 : year;
  const dayOfYear = (((153 * (month <= 2 ? month + 9 : month - 3) + 2) / 5) | 0) + day - 1;
  return years * 365 + (years >> 2) - ((years / 100) | 0) + ((years / 400) | 0) + dayOfYear - 719_468;
}

/** An ISO 8601 date and time, cut to microseconds. No zone means UTC. Undefined for anything else, such as 30 February. */
export function parseTimestamp(text: string): Micros | undefined {
  const separator = text.charCodeAt(10);
  if (text.length < 16 || (separator !== UPPER_T && separator !== SPACE) || text.charCodeAt(13) !== COLON)
    return undefined;
  const hour = twoDigits(text, 11);
  const minute = twoDigits(text, 14);
  let second = 0;
  let fraction = 0;
  let at = 16;
  if (text.length > at && text.charCodeAt(at) === COLON) {
    second = twoDigits(text, 17);
    at = 19;
    const mark = text.length > at ? text.charCodeAt(at) : 0;
    if (mark === DOT || mark === COMMA) {
      let worth = 100_000;
      for (at++; at < text.length; at++, worth = (worth / 10) | 0) {
        const digit = text.charCodeAt(at) - 48;
        if (digit < 0 || digit > 9) break;
        fraction += digit * worth;
      }
      if (at === 20) return undefined;
    }
  }
  if (!(hour < 24 && minute < 60 && second < 60)) return undefined;
  return toMicros(parseDays(text) * 86_400 + hour * 3600 + minute * 60 + second - zoneSeconds(text, at), fraction);
}

function zoneSeconds(text: string, at: number): number {
  const length = text.length - at;
  if (length === 0) return 0;
  const sign = text.charCodeAt(at);
  if (length === 1 && sign === UPPER_Z) return 0;
  const hasMinutes = length === 5 || (length === 6 && text.charCodeAt(at + 3) === COLON);
  if ((sign !== PLUS && sign !== DASH) || (length !== 3 && !hasMinutes)) return Number.NaN;
  const hours = twoDigits(text, at + 1);
  const minutes = hasMinutes ? twoDigits(text, text.length - 2) : 0;
  return hours < 24 && minutes < 60 ? (sign === PLUS ? 1 : -1) * (hours * 3600 + minutes * 60) : Number.NaN;
}
