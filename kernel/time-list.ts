import { byteAt } from './memory';
import { pastMark } from './record';
import { parseTimestamp } from './times';
import { CLOSE_ARRAY, COMMA, OPEN_ARRAY, pastPlainText, QUOTE } from './tokens';

/** Past this, a double does not hold microseconds. */
const END_MICROS: i64 = 9000000000000000;

/**
 * Parses a JSON list of exactly `count` timestamps, none before 1970, and writes their microseconds to `to` as doubles.
 * Returns false for any other text.
 */
export function readTimes(at: i32, count: i32, to: i32): bool {
  for (let index = 0; index < count; index++) {
    at = pastMark(at, index === 0 ? OPEN_ARRAY : COMMA);
    const end = at !== 0 && byteAt(at) === QUOTE ? pastPlainText(at + 1) : 0;
    if (end === 0 || byteAt(end) !== QUOTE) return false;
    const micros = parseTimestamp(at + 1, end - at - 1);
    if (micros < 0 || micros >= END_MICROS) return false;
    store<f64>(to + 8 * index, f64(micros));
    at = end + 1;
  }
  at = pastMark(at, CLOSE_ARRAY);
  return at !== 0 && byteAt(at) === 0;
}
