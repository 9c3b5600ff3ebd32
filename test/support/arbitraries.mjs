import fc from 'fast-check';

export const SEED = Number(process.env.SEED ?? 1);
/** `EFFORT=10 npm test` tries ten times as many cases. */
export const check = (property, runs) =>
  fc.assert(property, { seed: SEED, numRuns: runs * Number(process.env.EFFORT ?? 1) });

/** A number by its JSON text, so that the expected value never passes through a double. */
export class Written {
  constructor(text) {
    this.text = text;
  }
}

const keys = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.constantFrom(
      'a',
      'A',
      'b',
      'a_b',
      'a.b',
      'a b',
      '',
      '_index',
      '__proto__',
      'a__string',
      'a_2',
      'é',
      '"',
    ),
  },
  fc.string({ unit: 'grapheme', maxLength: 3 }),
);
const numbers = fc.oneof(
  fc.integer({ min: -5, max: 5 }).map(String),
  fc.bigInt({ min: -(2n ** 65n), max: 2n ** 65n }).map(String),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => JSON.stringify(n)),
  fc.constantFrom(
    '0.5',
    '9007199254740993',
    '9007199254740992',
    '1e999',
    '1e-999',
    '0.12345678901234567890123',
    '-9223372036854775808',
  ),
);
const times = fc
  .date({ min: new Date('0001-01-02'), max: new Date('9999-12-30'), noInvalidDate: true })
  .map((date) => date.toISOString());
const texts = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 20 }),
  fc.constantFrom('007', '', '\\', '"}\n{"', '1234567890123456789'),
  times,
);

export const { json: jsonValues, object: jsonObjects } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    numbers.map((text) => new Written(text)),
    texts,
    fc.boolean(),
    fc.constant(null),
    tie('object'),
    tie('array'),
  ),
  array: fc.array(tie('json'), { maxLength: 3 }),
  object: fc
    .uniqueArray(fc.tuple(keys, tie('json')), { selector: ([key]) => key, maxLength: 5 })
    .map((entries) => new Map(entries)),
}));

export function serialize(value, gap = '') {
  if (value instanceof Written) return value.text;
  if (Array.isArray(value)) return `[${gap}${value.map((item) => serialize(item, gap)).join(`,${gap}`)}${gap}]`;
  if (!(value instanceof Map)) return JSON.stringify(value);
  return `{${gap}${[...value].map(([key, inner]) => `${JSON.stringify(key)}:${serialize(inner, gap)}`).join(`,${gap}`)}${gap}}`;
}

/** Each value that is no object and not null, by its path. */
export function leaves(value, keys = []) {
  if (value instanceof Map)
    return [...value].flatMap(([key, inner]) => leaves(inner, [...keys, key.replace(/[.\\]/g, '\\$&')]));
  return value === null ? [] : [[keys.join('.'), value]];
}
