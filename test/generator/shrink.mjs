import { failureOf } from './check.mjs';

/** Copies of a JSON value that each lack one member or item, `depth` levels down. */
function* withOneRemoved(value, depth) {
  if (value === null || typeof value !== 'object') return;
  for (const key of Object.keys(value).reverse()) {
    if (depth === 0) {
      const { [key]: _, ...others } = value;
      yield Array.isArray(value) ? Object.values(others) : others;
      continue;
    }
    for (const smaller of withOneRemoved(value[key], depth - 1))
      yield Array.isArray(value) ? value.with(Number(key), smaller) : { ...value, [key]: smaller };
  }
}

/** The same check, and for a table that fails or waits, the same message. */
function isSameFailure(failure, other) {
  if (failure.check !== other?.check) return false;
  return failure.check.includes(' changes ') || failure.details[0] === other.details[0];
}

/** Removes tables, steps, records and fields from a failing case, as long as it fails in the same way. */
export async function shrink(testCase, failure) {
  let smallest = { testCase, failure };
  const passes = [
    ['pipeline', 1],
    ['batches', 0],
    ['batches', 1],
    ['pipeline', 2],
    ['pipeline', 3],
    ['batches', 2],
  ];
  for (const [part, depth] of passes) {
    for (let tried = 0; ; ) {
      const smaller = [...withOneRemoved(smallest.testCase[part], depth)][tried];
      if (!smaller) break;
      const candidate = { ...smallest.testCase, [part]: smaller };
      const found = await failureOf(candidate);
      if (isSameFailure(failure, found)) smallest = { testCase: candidate, failure: found };
      else tried++;
    }
  }
  return smallest;
}
