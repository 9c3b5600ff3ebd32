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
/** How often JSON may have been put in a string. */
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

/** What applies to each record, by its path there. A path may start at the top of the document, or at the record. */
export function withinRecords(reshapings: readonly Reshaping[], steps: readonly string[]): Reshaping[] {
  return reshapings.flatMap(({ kind, keys }) => {
    const shared = sharedSteps(keys, steps);
    if (shared === keys.length) return [];
    return [{ kind, keys: shared === steps.length ? keys.slice(shared) : keys }];
  });
}

/** The object is left as it is, since quarantine may yet need it. */
export function reshaped(object: JsonObject, reshapings: readonly Reshaping[], keepSpelling: boolean): JsonObject {
  let result = object;
  for (const { kind, keys } of reshapings) {
    const change = kind === 'map' ? listed : (value: Json): Json => unpacked(value, keepSpelling);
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

/** An object as a list of keys and values. */
export function listed(value: Json): Json {
  return isObject(value) ? Object.entries(value).map(([key, inner]) => ({ key, value: inner })) : value;
}

/** The object or list that a text holds. In a list of texts, each is read. */
export function unpacked(value: Json, keepSpelling: boolean): Json {
  const read = (item: Json): Json => (typeof item === 'string' ? (heldBy(item, keepSpelling) ?? item) : item);
  const outer = read(value);
  return Array.isArray(outer) ? outer.map(read) : outer;
}

/** A bare number or word is not taken for JSON: `007` and `7` would otherwise part ways. */
function heldBy(text: string, keepSpelling: boolean): Json | undefined {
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

/** Empty unless the text is base64 of what a body may be. */
function fromBase64(text: string): string {
  if (!BASE64.test(text)) return '';
  const bytes = decodeBody(Buffer.from(text, 'base64'));
  return isUtf8(bytes) ? bytes.toString() : '';
}
