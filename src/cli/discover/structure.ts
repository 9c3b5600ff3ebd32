import type { BronzeDefinition } from '../../pipeline/definition';
import { isObject, type Json, type JsonObject } from '../../shape/json/values';
import { LIMITS } from '../../shape/limits';
import { parsePath, pathOfKeys } from '../../shape/records/paths';

type Pivot = NonNullable<BronzeDefinition['pivot']>[string];

/** All the values other than objects, by their path. An array counts as one value. */
export function leavesByPath(objects: readonly Json[]): Map<string, Json[]> {
  const found = new Map<string, Json[]>();
  const visit = (value: Json, keys: string[]): void => {
    if (isObject(value)) {
      if (keys.length < LIMITS.nesting) for (const key of Object.keys(value)) visit(value[key] as Json, [...keys, key]);
    } else if (keys.length > 0 && !found.get(pathOfKeys(keys))?.push(value)) found.set(pathOfKeys(keys), [value]);
  };
  for (const object of objects) visit(object, []);
  return found;
}

/** How many scalars a value holds, at any depth. */
export function valueCount(value: Json | undefined, depth = 0): number {
  if ((!Array.isArray(value) && !isObject(value)) || depth > LIMITS.nesting) return 1;
  return Object.values(value).reduce<number>((sum, inner) => sum + valueCount(inner, depth + 1), 0);
}

function listsOfObjects(values: readonly Json[]): JsonObject[][] | undefined {
  const lists = values.filter((value) => value !== null);
  const fits = lists.every((list) => Array.isArray(list) && list.every(isObject)) && lists.flat().length > 0;
  return fits ? (lists as JsonObject[][]) : undefined;
}

const NAME_KEY = /(name|key)$|^(k|n|field|attribute|label|metric|column|property|tag)$/i;
const VALUE_KEY = /value$|^(v|val|data|text)$/i;
const MAX_PIVOTED_NAMES = 300;

/**
 * The `pivot` rule for some lists, if their items are name-value pairs or one-key objects, and no list repeats a name.
 */
function pivotOf(lists: readonly JsonObject[][]): Pivot | undefined {
  const items = lists.flat();
  const keys = [...new Set(items.flatMap((item) => Object.keys(item)))];
  const makesColumns = (nameOf: (item: JsonObject) => Json | undefined): boolean =>
    items.every((item) => typeof nameOf(item) === 'string') &&
    lists.every((list) => new Set(list.map(nameOf)).size === list.length) &&
    new Set(items.map(nameOf)).size <= MAX_PIVOTED_NAMES;

  const [name, value] = [keys.find((key) => NAME_KEY.test(key)), keys.find((key) => VALUE_KEY.test(key))];
  if (name && value && keys.length <= 3 && makesColumns((item) => item[name])) return { name, value };
  return keys.length > 1 &&
    items.every((item) => Object.keys(item).length === 1) &&
    makesColumns((item) => Object.keys(item)[0])
    ? {}
    : undefined;
}

export function findPivots(records: readonly Json[]): Record<string, Pivot> {
  const found = [...leavesByPath(records)].flatMap(([path, values]) => {
    const pivot = pivotOf(listsOfObjects(values) ?? []);
    return pivot ? [{ path, pivot }] : [];
  });
  // Two lists may use the same names, so with several pivots each gets a prefix.
  return Object.fromEntries(
    found.map(({ path, pivot }) => [path, found.length > 1 ? { ...pivot, prefix: parsePath(path).join('_') } : pivot]),
  );
}

export interface RecordList {
  path: string;
  items: JsonObject[];
  valueCount: number;
}

/** The lists of objects that cannot be pivoted, the one with the most values first. */
export function listsOfRecords(objects: readonly Json[]): RecordList[] {
  const found = [...leavesByPath(objects)].flatMap(([path, values]) => {
    const lists = listsOfObjects(values);
    return lists && !pivotOf(lists) ? [{ path, items: lists.flat(), valueCount: valueCount(lists) }] : [];
  });
  return found.sort((a, b) => b.valueCount - a.valueCount);
}
