/**
 * Accessors and list operations for packed values, which lie side by side in row order. `value` is the address of one.
 */

import { TAG_BITS, VALUE_BYTES } from '../src/kernel/codes';
import { allocate, freeFrom, reserve } from './memory';

export function rowOf(value: i32): i32 {
  return load<i32>(value);
}

/** Its length and tag. */
export function headOf(value: i32): i32 {
  return load<i32>(value, 4);
}

export function tagOf(value: i32): i32 {
  return load<i32>(value, 4) & ((1 << TAG_BITS) - 1);
}

export function lengthOf(value: i32): i32 {
  return load<i32>(value, 4) >>> TAG_BITS;
}

export function addressIn(value: i32): i32 {
  return load<i32>(value, 8);
}

export function wordIn(value: i32): i64 {
  return load<i64>(value, 8);
}

export function doubleIn(value: i32): f64 {
  return load<f64>(value, 8);
}

/** Merges two lists of values by row. */
export function merge(first: i32, firstCount: i32, second: i32, secondCount: i32): i32 {
  const firstEnd = first + firstCount * VALUE_BYTES;
  const secondEnd = second + secondCount * VALUE_BYTES;
  const merged = allocate((firstCount + secondCount) * VALUE_BYTES);
  for (let to = merged; first < firstEnd || second < secondEnd; to += VALUE_BYTES) {
    const isFirst = second === secondEnd || (first < firstEnd && rowOf(first) < rowOf(second));
    v128.store(to, v128.load(isFirst ? first : second));
    if (isFirst) first += VALUE_BYTES;
    else second += VALUE_BYTES;
  }
  return merged;
}

/** Gathers a value for each row, by a list of indexes. If there is only one value, every row gets it. */
export function pick(values: i32, count: i32, indexes: i32, rows: i32): i32 {
  const picked = allocate(rows * VALUE_BYTES);
  for (let row = 0; row < rows; row++) {
    const from = count === 1 ? values : values + VALUE_BYTES * load<i32>(indexes + 4 * row);
    v128.store(picked + VALUE_BYTES * row, i32x4.replace_lane(v128.load(from), 0, row));
  }
  return picked;
}

/** Returns each row the value of its message, if that has one. Messages ascend. The new values end where free memory starts. */
export function spread(values: i32, count: i32, messages: i32, rows: i32): i32 {
  const end = values + VALUE_BYTES * count;
  const start = reserve(rows * VALUE_BYTES);
  let to = start;
  for (let row = 0; row < rows; row++) {
    const message = load<i32>(messages + 4 * row);
    while (values < end && rowOf(values) < message) values += VALUE_BYTES;
    if (values === end || rowOf(values) !== message) continue;
    v128.store(to, i32x4.replace_lane(v128.load(values), 0, row));
    to += VALUE_BYTES;
  }
  freeFrom(to);
  return start;
}

/** Makes the cells of rows 0, 1, 2 and so on from integers that are given as doubles. */
export function packIntegerDoubles(numbers: i32, count: i32): i32 {
  const values = allocate(count * VALUE_BYTES);
  for (let row = 0; row < count; row++) {
    store<i64>(values + VALUE_BYTES * row, row);
    store<i64>(values + VALUE_BYTES * row, i64(load<f64>(numbers + 8 * row)), 8);
  }
  return values;
}
