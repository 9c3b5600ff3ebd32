/**
 * Unwraps Kafka Connect's `{ schema, payload }` envelope, and decodes the payload's decimals and times by that schema:
 * https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-data-types
 */

import { Rejection } from '../../errors';
import { COMPUTED_BY_HOST, TYPED_TEXT } from '../../kernel/codes';
import { printDecimal } from '../../text';
import type { PathRule } from '../fast-path/rule';
import {
  checkDepth,
  ExactNumber,
  isObject,
  type Json,
  type JsonObject,
  member,
  ScaledNumber,
  stringifyJson,
  TypedText,
} from '../json/values';
import { ISO_TIMES, isTimeName, timeOf } from './times';

const DECIMAL = 'org.apache.kafka.connect.data.Decimal';
const VARIABLE_DECIMAL = 'io.debezium.data.VariableScaleDecimal';
/** Stands for an array's item in a path. */
const ITEM = '';
const BASE64 = /^(?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?$/;
/** Postgres allows 16,383 digits after the point. */
const LARGEST_SCALE = 16_383;
/** Strings that inference would take for timestamps. No other string needs its type marked. */
const LIKE_A_TIME = /^\d{4}-\d\d-\d\d[T ]/;

/** A record with none of these keys is neither an envelope nor a tombstone, and needs no unwrapping. */
export const ENVELOPE_KEYS: readonly string[] = ['payload', 'value'];

export const ENVELOPE_PAIR = { name: 'schema', value: 'payload' };

/** A change without Kafka Connect's envelope, and with the types that its schema states. Undefined for a tombstone. */
export function unwrapDebezium(record: JsonObject): JsonObject | undefined {
  const keys = Object.keys(record).sort().join();
  // A tombstone's body is `null`, which `asObject` has turned into `{ value: null }`.
  if (keys === 'value' && record.value === null) return undefined;
  if (keys !== 'payload,schema' && keys !== 'payload') return record;
  if (record.payload === null) return undefined;
  return isObject(record.payload) ? (decodeBySchema(record.payload, record.schema, []) as JsonObject) : record;
}

/** What `decodeBySchema` does at one path, as a rule for the fast path. Undefined if it changes nothing there. */
export function ruleForSchema(schema: Json | undefined, path: readonly string[]): PathRule | undefined {
  const name = member(schema, 'name');
  const make = (value: Json): Json => decodeBySchema(value, schema, path);
  const isTyped = name === DECIMAL || name === VARIABLE_DECIMAL || isTimeName(name);
  if (isTyped || member(schema, 'items') !== undefined) return { role: COMPUTED_BY_HOST, make };
  return member(schema, 'type') === 'string' && !ISO_TIMES.includes(name) ? { role: TYPED_TEXT, make } : undefined;
}

export function schemaOfMember(schema: Json | undefined, key: string): Json | undefined {
  const fields = member(schema, 'fields');
  const fieldSchema = Array.isArray(fields) ? fields.findLast((field) => member(field, 'field') === key) : undefined;
  return fieldSchema ?? member(schema, 'values');
}

function decodeBySchema(value: Json, schema: Json | undefined, path: readonly string[]): Json {
  checkDepth(path.length);
  const name = member(schema, 'name');
  if (name === DECIMAL && typeof value === 'string') {
    const scale = Number(member(member(schema, 'parameters'), 'scale'));
    return new ScaledNumber(decimalText(value, scale, path), scale);
  }
  if (name === DECIMAL && (typeof value === 'number' || value instanceof ExactNumber)) {
    // The converter's `decimal.format` is `numeric`.
    return new ScaledNumber(stringifyJson(value), Number(member(member(schema, 'parameters'), 'scale')));
  }
  if (name === VARIABLE_DECIMAL && isObject(value)) {
    const scale = Number(stringifyJson(value.scale ?? null));
    return new ScaledNumber(decimalText(value.value, scale, path), Math.max(0, scale));
  }
  // An array is stored as its JSON text, in which items have no types.
  if (!path.includes(ITEM)) {
    const time = timeOf(name, value);
    if (time !== undefined) return time;
    const isText = typeof value === 'string' && member(schema, 'type') === 'string';
    if (isText && LIKE_A_TIME.test(value)) return new TypedText(value, 'string');
  }
  if (Array.isArray(value)) return value.map((item) => decodeBySchema(item, member(schema, 'items'), [...path, ITEM]));
  const fields = member(schema, 'fields');
  const ofMap = member(schema, 'values');
  if (!isObject(value) || !(Array.isArray(fields) || ofMap)) return value;
  const schemas = new Map(Array.isArray(fields) ? fields.map((field) => [member(field, 'field'), field]) : []);
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => [
      key,
      decodeBySchema(inner, schemas.get(key) ?? ofMap, [...path, key]),
    ]),
  );
}

/** The bytes are the unscaled value in two's complement, high byte first. */
function decimalText(base64: Json | undefined, scale: number, path: readonly string[]): string {
  if (
    typeof base64 !== 'string' ||
    base64 === '' ||
    !BASE64.test(base64) ||
    !Number.isInteger(scale) ||
    Math.abs(scale) > LARGEST_SCALE
  ) {
    throw new Rejection(`${path.join('.')} is a decimal by its schema, but is not base64 with a scale.`);
  }
  const bytes = Buffer.from(base64, 'base64');
  return printDecimal(BigInt.asIntN(8 * bytes.length, BigInt(`0x${bytes.toString('hex')}`)), scale);
}
