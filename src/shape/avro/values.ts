/** Decodes Avro's logical types: https://avro.apache.org/docs/1.12.0/specification/#logical-types */

import { printDecimal } from '../../text';
import { ExactNumber, type Json, ScaledNumber, TypedText } from '../json/values';

/** The attributes of a logical type in a schema. */
export interface Annotation {
  logicalType: string;
  scale?: number;
}

/** Returns undefined for a value that is not valid for the logical type. That value is then stored as it was sent. */
type LogicalDecoder = (value: bigint | Buffer, annotation: Annotation) => Json | undefined;

const DAY_SECONDS = 86_400n;
/** Years 1 to 9999. */
const [FIRST_SECOND, LAST_SECOND] = [-62_135_596_800n, 253_402_300_799n];
const LARGEST_SCALE = 16_383;
const STARTS_AS_TIME = /^\d{4}-\d\d-\d\d[T ]/;

/** Avro's logical types, by name. */
export const LOGICAL_DECODERS: Record<string, LogicalDecoder> = {
  decimal,
  uuid,
  duration,
  date,
  'time-millis': timeOfDay(3),
  'time-micros': timeOfDay(6),
  'timestamp-millis': timestamp(3),
  'timestamp-micros': timestamp(6),
  'timestamp-nanos': timestamp(9),
  'local-timestamp-millis': timestamp(3),
  'local-timestamp-micros': timestamp(6),
  'local-timestamp-nanos': timestamp(9),
};

/**
 * Keeps an Avro string from being inferred as a timestamp. Only text that looks like one is wrapped: plain strings are
 * much faster.
 */
export function typedText(text: string): string | TypedText {
  return text.length > 15 && STARTS_AS_TIME.test(text) ? new TypedText(text, 'string') : text;
}

export function exactLong(value: bigint): number | ExactNumber {
  return Number.isSafeInteger(Number(value)) ? Number(value) : new ExactNumber(String(value));
}

function decimal(bytes: bigint | Buffer, { scale = 0 }: Annotation): Json | undefined {
  if (typeof bytes === 'bigint' || bytes.length === 0) return undefined;
  if (!Number.isInteger(scale) || scale < 0 || scale > LARGEST_SCALE) return undefined;
  const unscaled = BigInt.asIntN(8 * bytes.length, BigInt(`0x${bytes.toString('hex')}`));
  return new ScaledNumber(printDecimal(unscaled, scale), scale);
}

function uuid(bytes: bigint | Buffer): Json | undefined {
  if (typeof bytes === 'bigint' || bytes.length !== 16) return undefined;
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

function duration(bytes: bigint | Buffer): Json | undefined {
  if (typeof bytes === 'bigint' || bytes.length !== 12) return undefined;
  return { months: bytes.readUInt32LE(0), days: bytes.readUInt32LE(4), milliseconds: bytes.readUInt32LE(8) };
}

function date(days: bigint | Buffer): Json | undefined {
  const text = typeof days === 'bigint' ? isoText(days * DAY_SECONDS, 0) : undefined;
  return text && new TypedText(text.slice(0, 10), 'date');
}

function timeOfDay(digits: number): LogicalDecoder {
  const day = DAY_SECONDS * 10n ** BigInt(digits);
  return (count) =>
    typeof count === 'bigint' && count >= 0n && count < day ? isoText(count, digits)?.slice(11) : undefined;
}

function timestamp(digits: number): LogicalDecoder {
  return (count) => {
    const text = typeof count === 'bigint' ? isoText(count, digits) : undefined;
    return text && new TypedText(`${text}Z`, 'timestamp');
  };
}

/** `count` is the time since 1970, in units that have this many digits after the second's point. */
function isoText(count: bigint, digits: number): string | undefined {
  const perSecond = 10n ** BigInt(digits);
  const fraction = ((count % perSecond) + perSecond) % perSecond;
  const seconds = (count - fraction) / perSecond;
  if (seconds < FIRST_SECOND || seconds > LAST_SECOND) return undefined;
  const whole = new Date(Number(seconds) * 1000).toISOString().slice(0, 19);
  return `${whole}.${String(fraction).padStart(digits, '0')}`;
}
