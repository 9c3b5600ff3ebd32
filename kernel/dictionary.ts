/** Builds the dictionary for Parquet's dictionary encoding. */

import { VALUE_BYTES } from '../src/kernel/codes';
import { allocate, allocateZeros, areSameBytes, hashBytes, hashWord } from './memory';
import { addressIn, headOf, lengthOf, wordIn } from './value';

/**
 * The results: the distinct values in order of first appearance, their count, and each value's index among them. If
 * there is only one distinct value, there are no indexes.
 */
export let distinct = 0;
export let distinctCount = 0;
export let dictionaryIndexes = 0;

/** If nearly all of this many first values are distinct, the column gets no dictionary. */
const TRIAL_VALUES = 2048;

/** The hash table: for each slot, the index of a distinct value plus one. */
let table = 0;
let slotMask = 0;

export function buildDictionary(values: i32, count: i32, areBytes: bool): bool {
  distinct = values;
  distinctCount = 1;
  if (isConstant(values, count)) return true;
  distinct = allocate(VALUE_BYTES * count);
  distinctCount = 0;
  dictionaryIndexes = allocate(4 * count);
  if (!areBytes && ascends(values, count)) return listRuns(values, count);

  slotMask = (1 << (32 - clz(count + (count >> 1)))) - 1;
  table = allocateZeros(4 * (slotMask + 1));
  for (let first = 0; first < count; first += TRIAL_VALUES) {
    const some = min(TRIAL_VALUES, count - first);
    if (areBytes) addValues(values + VALUE_BYTES * first, some, dictionaryIndexes + 4 * first, true);
    else addValues(values + VALUE_BYTES * first, some, dictionaryIndexes + 4 * first, false);
    if (first === 0 && count > TRIAL_VALUES && distinctCount > TRIAL_VALUES - 16) return false;
  }
  return true;
}

/** Hashes all the values first. A lookup is hard to predict, and each wrong guess would otherwise wait for a hash. */
function addValues(values: i32, count: i32, indexes: i32, areBytes: bool): void {
  for (let index = 0; index < count; index++) {
    const value = values + VALUE_BYTES * index;
    const hash = areBytes ? hashBytes(addressIn(value), lengthOf(value)) : i32(hashWord(wordIn(value)) >> 32);
    store<i32>(indexes + 4 * index, hash);
  }
  const slots = table;
  const mask = slotMask;
  const list = distinct;
  let size = distinctCount;
  for (let index = 0; index < count; index++) {
    const value = values + VALUE_BYTES * index;
    let slot = load<i32>(indexes + 4 * index) & mask;
    let entry = load<i32>(slots + 4 * slot) - 1;
    while (entry >= 0 && !areEqual(list + VALUE_BYTES * entry, value, areBytes)) {
      slot = (slot + 1) & mask;
      entry = load<i32>(slots + 4 * slot) - 1;
    }
    if (entry < 0) {
      entry = size++;
      store<i32>(slots + 4 * slot, size);
      v128.store(list + VALUE_BYTES * entry, v128.load(value));
    }
    store<i32>(indexes + 4 * index, entry);
  }
  distinctCount = size;
}

/** Whether all are copies of one value, as in `_partition`. */
function isConstant(values: i32, count: i32): bool {
  const word = wordIn(values);
  const head = headOf(values);
  for (let value = values; value < values + VALUE_BYTES * count; value += VALUE_BYTES) {
    if (wordIn(value) !== word || headOf(value) !== head) return false;
  }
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
  const list = distinct;
  const indexes = dictionaryIndexes;
  let entry = 0;
  let last = wordIn(values);
  for (let index = 0; index < count; index++) {
    const value = values + VALUE_BYTES * index;
    entry += i32(wordIn(value) !== last);
    last = wordIn(value);
    v128.store(list + VALUE_BYTES * entry, v128.load(value));
    store<i32>(indexes + 4 * index, entry);
    if (index === TRIAL_VALUES && entry > TRIAL_VALUES - 16) return false;
  }
  distinctCount = entry + 1;
  return true;
}

function areEqual(a: i32, b: i32, areBytes: bool): bool {
  if (!areBytes) return wordIn(a) === wordIn(b);
  const length = lengthOf(a);
  return length === lengthOf(b) && areSameBytes(addressIn(a), addressIn(b), length);
}
