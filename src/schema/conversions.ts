/** Converts values to the types that a pipeline declares, in `bronze.schema` or `silver.types`. */

import { UsageError } from '../errors';
import type { Leaf } from '../shape/records/flatten';
import { asLong, type DecimalParts, decimalParts, exactDouble, narrowest, unscaled } from './numbers';
import { type Micros, parseDays, parseTimestamp, toMicros } from './timestamps';
import { asText, type Converter } from './types';

/** The keywords of a declared schema that decide a column's type. The last four are Silt's own. */
export interface TypeKeywords {
  type?: string;
  format?: string;
  decimal?: [precision: number, scale: number];
  epoch?: keyof typeof EPOCH_DIGITS | 'days';
  timeFormat?: string;
  timeZone?: string;
}

export interface Conversion {
  type: string;
  /** For a message: what a value must be. */
  expected: string;
  convert: Converter;
  /** Whether it reads times that are not ISO 8601, or not in UTC. The kernel cannot do such a conversion. */
  isCustom?: boolean;
  /** For epoch times: the microseconds in one unit. Absent for nanoseconds. */
  microsPerUnit?: number;
}

/** A type in `silver.types`. */
export type TypeDefinition =
  string | { type: string; formats?: string[]; epoch?: TypeKeywords['epoch']; timeZone?: string };

/** A declared type as Delta spells it, and a conversion for each extra time format that the definition allows. */
export function conversionsOf(definition: TypeDefinition): { type: string; forms: Conversion[]; timeZone?: string } {
  const { type, formats = [], epoch, timeZone } = typeof definition === 'string' ? { type: definition } : definition;
  const format = type === 'date' ? 'date' : 'date-time';
  const forms = formats.map((timeFormat) => timeConversion({ format, timeFormat, timeZone }));
  if (timeZone && type === 'timestamp') forms.push(timeConversion({ format, timeZone }));
  if (epoch) forms.push(timeConversion({ format, epoch }));
  return { type: type.replaceAll(' ', ''), forms, timeZone };
}

/** How far the decimal point moves to make microseconds. */
export const EPOCH_DIGITS = { seconds: 6, milliseconds: 3, microseconds: 0, nanoseconds: -3 };
const DAY_MICROS = 86_400_000_000n;

/** How values become a declared type. No conversion rounds: what does not fit exactly gives undefined. */
export function conversionFor(keywords: TypeKeywords): Conversion | undefined {
  const { type, format, decimal, epoch, timeFormat } = keywords;
  if (decimal) return decimalConversion(...decimal);
  if (format === 'date' || format === 'date-time' || epoch || timeFormat) return timeConversion(keywords);
  if (type === 'integer') return { type: 'long', expected: 'a whole number of 64 bits', convert: numeric(asLong) };
  if (type === 'number') return { type: 'double', expected: 'a number that a double holds', convert: toDouble };
  if (type === 'boolean')
    return { type: 'boolean', expected: 'true or false', convert: (leaf) => BOOLEANS.get(asText(leaf).toLowerCase()) };
  return type === 'string' || type === 'array' ? { type: 'string', expected: 'text', convert: asText } : undefined;
}

const BOOLEANS = new Map([
  ['true', true],
  ['false', false],
]);

function numeric<T>(convert: (parts: DecimalParts) => T | undefined): (leaf: Leaf) => T | undefined {
  return (leaf) => {
    const parts = decimalParts(asText(leaf));
    return parts && convert(parts);
  };
}

const toDouble: Converter = (leaf) => {
  if (typeof leaf === 'number') return leaf;
  const value = decimalParts(asText(leaf)) && narrowest(asText(leaf));
  return typeof value === 'bigint' ? exactDouble(value) : typeof value === 'number' ? value : undefined;
};

function decimalConversion(precision: number, scale: number): Conversion {
  if (scale > precision || precision < 1)
    throw new UsageError(
      `at bronze.schema: "decimal": [${precision}, ${scale}] must be [digits, digits after the point].`,
    );
  const type = `decimal(${precision},${scale})`;
  return {
    type,
    expected: `a ${type} without rounding`,
    convert: numeric((parts) => unscaled(parts, precision, scale)),
  };
}

function timeConversion({ format, epoch, timeFormat, timeZone }: TypeKeywords): Conversion {
  const isDate = format === 'date';
  const fromText = textParser(timeFormat, isDate ? undefined : timeZone);
  const toInstant = epoch ? epochParser(epoch) : (leaf: Leaf) => fromText(asText(leaf));
  const form = epoch ? `in ${epoch} since 1970` : timeFormat ? `in the form ${timeFormat}` : 'in ISO 8601';
  const traits = { isCustom: Boolean(epoch ?? timeFormat ?? timeZone), microsPerUnit: epoch && microsIn(epoch) };
  if (!isDate) return { type: 'timestamp', expected: `a time ${form}`, convert: toInstant, ...traits };
  const convert: Converter = (leaf) => {
    const days = !epoch && !timeFormat && asText(leaf).length === 10 ? parseDays(asText(leaf)) : Number.NaN;
    if (!Number.isNaN(days)) return days;
    const micros = toInstant(leaf);
    return micros !== undefined && BigInt(micros) % DAY_MICROS === 0n ? Number(BigInt(micros) / DAY_MICROS) : undefined;
  };
  return { type: 'date', expected: `a date ${form}, with no time of day`, convert, ...traits };
}

function microsIn(unit: NonNullable<TypeKeywords['epoch']>): number | undefined {
  if (unit === 'days') return Number(DAY_MICROS);
  return EPOCH_DIGITS[unit] >= 0 ? 10 ** EPOCH_DIGITS[unit] : undefined;
}

function epochParser(unit: NonNullable<TypeKeywords['epoch']>): (leaf: Leaf) => Micros | undefined {
  // Keep 18 extra digits and then floor, so that a time is cut to microseconds just as its text form would be.
  const extra = 10n ** 18n;
  return numeric((parts) => {
    const fine = unscaled(parts, 60, 18 + (unit === 'days' ? 0 : EPOCH_DIGITS[unit]));
    if (fine === undefined) return undefined;
    const micros = floorDivide(unit === 'days' ? fine * DAY_MICROS : fine, extra);
    const seconds = floorDivide(micros, 1_000_000n);
    return toMicros(Number(seconds), Number(micros - seconds * 1_000_000n));
  });
}

function floorDivide(value: bigint, divisor: bigint): bigint {
  return (value - (((value % divisor) + divisor) % divisor)) / divisor;
}

function textParser(timeFormat: string | undefined, zone: string | undefined): (text: string) => Micros | undefined {
  if (!timeFormat && !zone) return parseTimestamp;
  const { DateTime, Info } = require('luxon') as typeof import('luxon');
  if (zone && !Info.normalizeZone(zone).isValid)
    throw new UsageError(`"${zone}" is no time zone. Use a name such as Europe/London.`);
  // Luxon keeps milliseconds, so a fraction of any length is read here.
  const format = timeFormat?.replace(/S+|u+/, 'u');
  const hasFraction = !format || format.includes('u');
  const options = { zone: zone ?? 'utc', locale: 'en-US' };
  return (text) => {
    if (!format && parseTimestamp(text) === undefined) return undefined;
    const time = format
      ? DateTime.fromFormat(text, format, options)
      : DateTime.fromISO(text.replace(' ', 'T'), options);
    if (!time.isValid) return undefined;
    const digits = hasFraction ? /\d:\d\d[.,](\d+)/.exec(text)?.[1] : undefined;
    const fraction = digits ? Number(digits.padEnd(6, '0').slice(0, 6)) : time.millisecond * 1000;
    return toMicros(Math.floor(time.toMillis() / 1000), fraction);
  };
}
