/**
 * The two reshapings: `bronze.unpack` parses JSON held in a string, and `bronze.maps` turns an object into a list of
 * entries.
 */

import { isUtf8 } from 'node:buffer';
import { decodeBody } from '../encoding';
import { checkDepth, isObject, type Json, type JsonObject, member, parseJson } from '../json/values';
import { parsePath } from './paths';

/** A path of `bronze.unpack` or `bronze.maps`. */
export interface Reshaping {
  kind: 'unpack' | 'map';
  keys: readonly string[];
}

const STARTS_AS_JSON = /^\s*[[{"]/;
const BASE64 = /^[\w+/-][\w+/\r\n-]+={0,2}\s*$/;
/** How many layers of string or base64 encoding are removed, at most. */
const MOST_WRAPPINGS = 4;

export function reshapingsOf(unpack: readonly string[] = [], maps: readonly string[] = []): Reshaping[] {
  return [
    ...unpack.map((path): Reshaping => ({ kind: 'unpack', keys: parsePath(path) })),
    ...maps.map((path): Reshaping => ({ kind: 'map', keys: parsePath(path) })),
  ];
}

/** How many keys two paths start with in common. */
export function sharedSteps(keys: readonly string[], steps: readonly string[]): number {
  let shared = 0;
  while (shared < keys.length && keys[shared] === steps[shared]) shared++;
  return shared;
}

/**
 * The reshapings that apply inside each record, with paths relative to it. A user may write a path from the top of the
 * document or from the record.
 */
export function withinRecords(reshapings: readonly Reshaping[], steps: readonly string[]): Reshaping[] {
  return reshapings.flatMap(({ kind, keys }) => {
    const shared = sharedSteps(keys, steps);
    if (shared === keys.length) return [];
    return [{ kind, keys: shared === steps.length ? keys.slice(shared) : keys }];
  });
}

/** Returns a reshaped copy. The original is not changed, since quarantine may still need it. */
export function reshaped(object: JsonObject, reshapings: readonly Reshaping[], keepSpelling: boolean): JsonObject {
  let result = object;
  for (const { kind, keys } of reshapings) {
    const change = kind === 'map' ? mapEntries : (value: Json): Json => unpackJson(value, keepSpelling);
    result = changedAt(result, keys, change, 0) as JsonObject;
  }
  return result;
}

function changedAt(value: Json, keys: readonly string[], change: (value: Json) => Json, depth: number): Json {
  const [key, ...rest] = keys;
  if (key === undefined) return change(value);
  checkDepth(depth);
  if (Array.isArray(value)) return value.map((item) => changedAt(item, keys, change, depth + 1));
  const inner = member(value, key);
  if (inner === undefined) return value;
  const changed = changedAt(inner, rest, change, depth + 1);
  return changed === inner ? value : { ...(value as JsonObject), [key]: changed };
}

/** Turns `{"a":1}` into `[{"key":"a","value":1}]`. Any other value is returned as it is. */
export function mapEntries(value: Json): Json {
  return isObject(value) ? Object.entries(value).map(([key, inner]) => ({ key, value: inner })) : value;
}

/** Parses the JSON object or list that a string holds. In a list of strings, each is parsed. */
export function unpackJson(value: Json, keepSpelling: boolean): Json {
  const read = (item: Json): Json =>
    typeof item === 'string' ? (parseEmbeddedJson(item, keepSpelling) ?? item) : item;
  const outer = read(value);
  return Array.isArray(outer) ? outer.map(read) : outer;
}

/**
 * The object or list that a string holds. Bare scalars are not parsed, or "7" would become a number while "007" stayed
 * text.
 */
function parseEmbeddedJson(text: string, keepSpelling: boolean): Json | undefined {
  let value: Json = text;
  try {
    for (let wrappings = 0; wrappings < MOST_WRAPPINGS && typeof value === 'string'; wrappings++) {
      const json: string = STARTS_AS_JSON.test(value) ? value : fromBase64(value);
      if (!STARTS_AS_JSON.test(json)) return undefined;
      value = parseJson(json.trim(), keepSpelling);
    }
  } catch {
    return undefined;
  }
  return typeof value === 'string' ? undefined : value;
}

/** Decodes base64 as an event's body is decoded, gzip included. Returns '' if the result is not text. */
function fromBase64(text: string): string {
  if (!BASE64.test(text)) return '';
  const bytes = decodeBody(Buffer.from(text, 'base64'));
  return isUtf8(bytes) ? bytes.toString() : '';
}
