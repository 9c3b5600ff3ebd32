import fc from 'fast-check';

const INSERTS = [
  '',
  '0',
  '-',
  '.',
  '"',
  ',',
  ':',
  '\\',
  '\n',
  '\0',
  '}',
  ']',
  'e',
  '\xff',
  '\xed\xa0\x80',
  '\xc0\x80',
  '"a":1,',
  '\\ud800',
  '\\u00e9',
  'null',
];

/** Perhaps a small change to a text, for `damaged`. */
export const damage = fc.option(fc.record({ at: fc.nat(), cut: fc.nat(2), insert: fc.constantFrom(...INSERTS) }), {
  freq: 2,
});

export function damaged(text, harm) {
  const bytes = Buffer.from(text);
  const at = harm ? harm.at % bytes.length : 0;
  return harm
    ? Buffer.concat([bytes.subarray(0, at), Buffer.from(harm.insert, 'latin1'), bytes.subarray(at + harm.cut)])
    : bytes;
}
