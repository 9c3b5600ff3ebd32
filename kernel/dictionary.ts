/** Builds the dictionary for Parquet's dictionary encoding. */

import { VALUE_BYTES } from '../src/kernel/codes';
import { allocate, allocateZeros, hashBytes, hashWord, sharedBytes } from './memory';
import { addressIn, lengthOf, wordIn } from './value';

/** The results: the distinct values in order of first appearance, their count, and each value's index among them. */
export let distinct = 0;
export let distinctCount = 0;
export let dictionaryIndexes = 0;

/** If nearly all of this many first values are distinct, the column gets no dictionary. */
const TRIAL_VALUES = 2048;

export function buildDictionary(values: i32, count: i32, areBytes: bool): bool {
  if (!areBytes && ascends(values, count)) return listRuns(values, count);
  const slots = 1 << (32 - clz(count + (count >> 1)));
  const table = allocateZeros(4 * slots);
  const list = allocate(VALUE_BYTES * count);
  dictionaryIndexes = allocate(4 * count);
  distinct = list;
  let size = 0;
  let entry = 0;
  for (let index = 0; index < count; index++) {
    const value = values + VALUE_BYTES * index;
    const isRepeat = index > 0 && wordIn(value) === wordIn(value - VALUE_BYTES);
    if (!isRepeat || (areBytes && lengthOf(value) !== lengthOf(value - VALUE_BYTES))) {
      let slot = areBytes ? hashBytes(addressIn(value), lengthOf(value)) : i32(hashWord(wordIn(value)) >> 32);
      while (true) {
        slot &= slots - 1;
        entry = load<i32>(table + 4 * slot) - 1;
        if (entry < 0 || areEqual(list + VALUE_BYTES * entry, value, areBytes)) break;
        slot++;
      }
      if (entry < 0) {
        entry = size++;
        store<i32>(table + 4 * slot, size);
        v128.store(list + VALUE_BYTES * entry, v128.load(value));
      }
    }
    store<i32>(dictionaryIndexes + 4 * index, entry);
    if (index === TRIAL_VALUES && size > TRIAL_VALUES - 16) return false;
  }
  distinctCount = size;
  return true;
}

function ascends(values: i32, count: i32): bool {
  for (let value = values + VALUE_BYTES; value < values + VALUE_BYTES * count; value += VALUE_BYTES) {
    if (wordIn(value) < wordIn(value - VALUE_BYTES)) return false;
  }
  return true;
}

/**
 * For ascending values, such as sequence numbers, no hash table is needed: a value is new unless it equals the one
 * before.
 */
function listRuns(values: i32, count: i32): bool {
  const list = allocate(VALUE_BYTES * count);
  const indexes = allocate(4 * count);
  let entry = 0;
  let last = wordIn(values);
  for (let index = 0; index < count; index++) {
    const value = values + VALUE_BYTES * index;
    entry += i32(wordIn(value) !== last);
    last = wordIn(value);
    v128.store(list + VALUE_BYTES * entry, v128.load(value));
    store<i32>(indexes + 4 * index, entry);
  }
  distinct = list;
  distinctCount = entry + 1;
  dictionaryIndexes = indexes;
  return true;
}

function areEqual(a: i32, b: i32, areBytes: bool): bool {
  if (!areBytes) return wordIn(a) === wordIn(b);
  const length = lengthOf(a);
  return length === lengthOf(b) && sharedBytes(addressIn(a), addressIn(b), length) === length;
}
