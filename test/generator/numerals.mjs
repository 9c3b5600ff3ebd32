import { Random } from './random.mjs';

/** Each number inside a value, as its path and the object or list that holds it. */
function numbersIn(holder, path = '') {
  return Object.entries(holder).flatMap(([key, value]) => {
    const inner = Array.isArray(holder) ? path : `${path}.${key}`;
    if (typeof value === 'number') return [{ holder, key, path: inner }];
    return value !== null && typeof value === 'object' ? numbersIn(value, inner) : [];
  });
}

/**
 * The same batches, with about `numeralShare` of their numbers as text. A field of only text stays text, so each field
 * of each kind keeps one true number, in a record that `unique` cannot leave out.
 */
export function withNumerals({ seed, batches, numeralShare }) {
  const copy = structuredClone(batches);
  const fields = new Map();
  const ids = new Set();
  for (const record of copy.flat()) {
    const id = `${record.kind}/${(record.after ?? record).id}`;
    for (const number of numbersIn(record)) {
      const field = `${record.kind}/${number.path}`;
      fields.set(field, [...(fields.get(field) ?? []), { ...number, isSureToStay: !ids.has(id) }]);
    }
    ids.add(id);
  }
  for (const [field, numbers] of fields) {
    const random = new Random(`${seed}/${field}`);
    const kept = random.pick(numbers.filter(({ isSureToStay }) => isSureToStay));
    for (const number of kept ? numbers : []) {
      if (number !== kept && random.chance(numeralShare)) number.holder[number.key] = String(number.holder[number.key]);
    }
  }
  return copy;
}
