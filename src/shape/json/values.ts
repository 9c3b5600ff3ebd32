import { randomBytes } from 'node:crypto';
import { Rejection } from '../../errors';
import { LIMITS } from '../limits';

/** One value that is more than JSON's own types can say. */
export abstract class Scalar {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A number as it was written, where a JavaScript number might not be the same. */
export class ExactNumber extends Scalar {}

/** Text whose type its sender has stated, so that none is inferred. A date or a time is in ISO 8601. */
export class TypedText extends Scalar {
  readonly type: 'string' | 'date' | 'timestamp';

  constructor(text: string, type: TypedText['type']) {
    super(text);
    this.type = type;
  }
}

/** A number that its sender gave a fixed scale. It is stored as a decimal. */
export class ScaledNumber extends ExactNumber {
  readonly scale: number;

  constructor(text: string, scale: number) {
    super(text);
    this.scale = scale;
  }
}

export type Json = null | boolean | number | string | Scalar | Json[] | JsonObject;

export interface JsonObject {
  [key: string]: Json;
}

/** Up to 15 digits, and with a short exponent, a double gives back the number that was written. */
const RISKY_NUMBER = /[\d.]{16}|\d[eE][+-]?\d{3}/;
/** Not JSON, but Python and others write doubles so. */
const NOT_FINITE = /NaN|Infinity/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"?|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|NaN|-?Infinity/g;
/** Random, so that no input can hold it. */
const NUMBER_KEY = randomBytes(9).toString('hex');

export function isRiskyNumber(token: string): boolean {
  return token.length > 4 && RISKY_NUMBER.test(token);
}

export function isObject(value: Json | undefined): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Scalar);
}

/** An object's own value; never what it inherits, such as `constructor`. */
export function member(value: Json | undefined, key: string): Json | undefined {
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}

/** `JSON.parse` with no number rounded, and with `NaN` and `Infinity`. With `keepSpelling`, every finite number is an `ExactNumber`. */
export function parseJson(text: string, keepSpelling = false): Json {
  let value: Json;
  try {
    value = JSON.parse(text) as Json;
  } catch (error) {
    if (!NOT_FINITE.test(text)) throw error;
    // With a zero of the same length in their place, an error names the real fault, and where it is.
    JSON.parse(text.replace(STRING_OR_NUMBER, (token) => (isNotFinite(token) ? ' 0'.padEnd(token.length) : token)));
    return unmark(JSON.parse(marked(text, keepSpelling)) as Json, 0);
  }
  if (!keepSpelling && !RISKY_NUMBER.test(text)) return value;
  const withMarks = marked(text, keepSpelling);
  return withMarks.length === text.length ? value : unmark(JSON.parse(withMarks) as Json, 0);
}

function isNotFinite(token: string): boolean {
  return token === 'NaN' || token === 'Infinity' || token === '-Infinity';
}

/** Puts an object in the place of each number that `JSON.parse` must not see. */
function marked(text: string, keepSpelling: boolean): string {
  return text.replace(STRING_OR_NUMBER, (token) => {
    if (token.startsWith('"') || !(keepSpelling || RISKY_NUMBER.test(token) || isNotFinite(token))) return token;
    return `{"${NUMBER_KEY}":"${token}"}`;
  });
}

function unmark(value: Json, depth: number): Json {
  // What lies deeper is refused later, as a record.
  if (typeof value !== 'object' || value === null || depth > 2 * LIMITS.nesting) return value;
  const container = value as JsonObject;
  const text = container[NUMBER_KEY];
  if (typeof text === 'string') return isNotFinite(text) ? Number(text) : new ExactNumber(text);
  for (const key of Object.keys(container)) container[key] = unmark(container[key] as Json, depth + 1);
  return value;
}

export function stringifyJson(value: Json, depth = 0): string {
  if (typeof value === 'number') return Object.is(value, -0) ? '-0.0' : String(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (value instanceof Scalar) return value instanceof TypedText ? JSON.stringify(value.text) : value.text;
  checkDepth(depth);
  if (Array.isArray(value)) return `[${value.map((item) => stringifyJson(item, depth + 1)).join(',')}]`;
  const members = Object.keys(value).map(
    (key) => `${JSON.stringify(key)}:${stringifyJson(value[key] as Json, depth + 1)}`,
  );
  return `{${members.join(',')}}`;
}

export function checkDepth(depth: number): void {
  if (depth >= LIMITS.nesting) throw new Rejection(`The record is nested past the limit of ${LIMITS.nesting} levels.`);
}
