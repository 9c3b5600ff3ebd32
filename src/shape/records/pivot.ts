/**
 * Pivots turn a list into an object, so that each name gets a column: `[{"name":"rpm","value":7}]` becomes `{"rpm":7}`.
 */

import { Rejection } from '../../errors';
import { ExactNumber, isObject, type Json, type JsonObject, member } from '../json/values';

export interface PivotRule {
  /** Where the list is in a record. */
  keys: readonly string[];
  /** The keys that hold each pair's name and value. Absent for a list of one-key objects. */
  pair?: { name: string; value: string };
}

/** Items that do not fit the pivot are kept in a list beside the result, under the original key with this suffix. */
export const LEFTOVER_MARK = '[]';

/** A copy of the record in which the rule's list has become an object. */
export function pivot(record: JsonObject, rule: PivotRule, depth = 0): JsonObject {
  const key = rule.keys[depth] as string;
  const value = member(record, key);
  if (depth < rule.keys.length - 1)
    return isObject(value) ? { ...record, [key]: pivot(value, rule, depth + 1) } : record;
  if (!Array.isArray(value)) return record;

  const merged: JsonObject = Object.create(null);
  const leftover: Json[] = [];
  for (const item of value)
    if (!(rule.pair ? mergePair(merged, item, rule.pair, leftover) : mergeObject(merged, item, leftover)))
      leftover.push(item);
  if (leftover.length === 0) return { ...record, [key]: merged };
  if (Object.hasOwn(record, key + LEFTOVER_MARK))
    throw new Rejection(`The record has both "${key}" and "${key}${LEFTOVER_MARK}".`);
  return { ...record, [key]: merged, [key + LEFTOVER_MARK]: leftover };
}

/**
 * If a name repeats, the last value wins and the earlier one is left over. Returns whether the whole item was merged.
 */
function mergeObject(merged: JsonObject, item: Json, leftover: Json[]): boolean {
  if (!isObject(item)) return item === null;
  for (const name in item) {
    const earlier = merged[name];
    if (earlier !== undefined) leftover.push({ [name]: earlier });
    merged[name] = item[name] as Json;
  }
  return true;
}

function mergePair(merged: JsonObject, item: Json, pair: { name: string; value: string }, leftover: Json[]): boolean {
  const label = member(item, pair.name);
  if (typeof label !== 'string' && typeof label !== 'number' && !(label instanceof ExactNumber)) return item === null;
  const name = label instanceof ExactNumber ? label.text : String(label);
  const earlier = merged[name];
  if (earlier !== undefined) leftover.push({ [pair.name]: label, [pair.value]: earlier });
  merged[name] = member(item, pair.value) ?? null;
  return Object.keys(item as JsonObject).every((key) => key === pair.name || key === pair.value);
}
