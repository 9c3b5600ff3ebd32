/**
 * Decodes Debezium's and Kafka Connect's temporal types:
 * https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-temporal-types
 */

import { ExactNumber, type Json, TypedText } from '../json/values';

/**
 * A date or time that arrived as a number, such as days since 1970. An existing `long` column stores the number,
 * `sent`.
 */
export class NumericTime extends TypedText {
  readonly sent: bigint;

  constructor(text: string, type: TypedText['type'], sent: bigint) {
    super(text, type);
    this.sent = sent;
  }
}

const [MICRO, MILLI, SECOND] = [10n ** 3n, 10n ** 6n, 10n ** 9n];
const DAY = 86_400n * SECOND;
/** Debezium sends Postgres's `infinity` as a number of milliseconds or microseconds beyond this. */
const INFINITE = 9_223_372_036_000_000_000n;
/** The days from 1970 to the years 1 and 10000. */
const [FIRST_DAY, END_DAY] = [-719_162n, 2_932_897n];

/** By schema name: the type that its numbers stand for, and their unit in nanoseconds. */
const NUMERIC_TIME_TYPES = new Map<Json | undefined, ['date' | 'timestamp' | 'time', bigint]>([
  ['io.debezium.time.Date', ['date', DAY]],
  ['org.apache.kafka.connect.data.Date', ['date', DAY]],
  ['io.debezium.time.Timestamp', ['timestamp', MILLI]],
  ['org.apache.kafka.connect.data.Timestamp', ['timestamp', MILLI]],
  ['io.debezium.time.MicroTimestamp', ['timestamp', MICRO]],
  ['io.debezium.time.NanoTimestamp', ['timestamp', 1n]],
  ['io.debezium.time.Time', ['time', MILLI]],
  ['org.apache.kafka.connect.data.Time', ['time', MILLI]],
  ['io.debezium.time.MicroTime', ['time', MICRO]],
  ['io.debezium.time.NanoTime', ['time', 1n]],
]);

const ISO_DATE = 'io.debezium.time.IsoDate';
/** These types are ISO 8601 text, which ordinary inference reads as timestamps. */
export const ISO_TIMES: readonly (Json | undefined)[] = [
  'io.debezium.time.ZonedTimestamp',
  'io.debezium.time.IsoTimestamp',
];

/** Whether `timeOf` changes values of that name. */
export function isTimeName(name: Json | undefined): boolean {
  return name === ISO_DATE || NUMERIC_TIME_TYPES.has(name);
}

/** A value as the date or time that its schema's name says it is. Undefined if it is none. */
export function timeOf(name: Json | undefined, value: Json): Json | undefined {
  if (typeof value === 'string') {
    if (name === ISO_DATE) return new TypedText(value.replace(/Z$/, ''), 'date');
    return ISO_TIMES.includes(name) ? value : undefined;
  }
  const [kind, unit] = NUMERIC_TIME_TYPES.get(name) ?? [];
  const digits = value instanceof ExactNumber ? value.text : typeof value === 'number' ? String(value) : '';
  if (!kind || !unit || !/^-?\d{1,19}$/.test(digits)) return undefined;
  const sent = BigInt(digits);
  const nanoseconds = sent * unit;
  // Delta has no type for a time of day.
  if (kind === 'time')
    return new NumericTime(`${sent < 0n ? '-' : ''}${formatDuration(magnitude(nanoseconds))}`, 'string', sent);

  const inDay = ((nanoseconds % DAY) + DAY) % DAY;
  const days = (nanoseconds - inDay) / DAY;
  if (days < FIRST_DAY || days >= END_DAY) {
    const infinity = sent < 0n ? '-infinity' : 'infinity';
    return new NumericTime(magnitude(sent) > INFINITE ? infinity : digits, 'string', sent);
  }
  const date = new Date(Number(days) * 86_400_000).toISOString().slice(0, 10);
  return new NumericTime(kind === 'date' ? date : `${date}T${formatDuration(inDay)}Z`, kind, sent);
}

function magnitude(value: bigint): bigint {
  return value < 0n ? -value : value;
}

/** Formats a duration as `HH:MM:SS.fff`. The hours may pass 24, as those of MySQL's TIME do. */
function formatDuration(nanoseconds: bigint): string {
  const seconds = nanoseconds / SECOND;
  const parts = [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n].map((part) => String(part).padStart(2, '0'));
  const fraction = String(nanoseconds % SECOND)
    .padStart(9, '0')
    .replace(/(000)+$/, '');
  return parts.join(':') + (fraction && `.${fraction}`);
}
