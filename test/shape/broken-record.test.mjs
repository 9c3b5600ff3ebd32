import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RecordPicker } from '../../dist/src/shape/records/pick.js';
import { streamPieces } from '../../dist/src/sources/files/pieces.js';
import { destinationOf, records, send, values } from '../support/lake.mjs';

/** Each record's `n`, and the text of what is no record. */
async function split(text, path = 'records', options = {}) {
  const bytes = Buffer.from(text);
  const parts = [];
  for (let at = 0; at < bytes.length; at += 65_537) parts.push(bytes.subarray(at, at + 65_537));
  const found = [];
  for await (const pieces of streamPieces(parts, { picker: new RecordPicker(path), keepSpelling: false, ...options })) {
    for (const piece of pieces) found.push(...(piece.records?.map(({ n }) => n) ?? [String(piece.bytes)]));
  }
  return found;
}

const BROKEN = {
  'single quotes': `{"p":{'a':1,'b':'x"y'}}`,
  'single quotes throughout': "{'p':'a]','q':[{'n':8},{'n':9}]}",
  'a raw line feed': '{"p":"one\ntwo","q":[{"n":8},{"n":9}]}',
  'a raw line feed and a lone bracket': '{"p":"[one\n{two"}',
  'two stray quotes': '{"p":"said "hi" twice"}',
  'one stray quote': '{"p":"a 5" disk","q":[{"n":8},{"n":9}]}',
  'a quote that seems to end it': '{"p":"said "}, and left"}',
  'an object that was not escaped': '{"p":"{"n":8,"q":{"n":9}}"}',
  'a list that was not escaped': '{"p":"[{"n":7},{"n":8},{"n":9}]"}',
  'objects that were not escaped': '{"p":"{"n":8},{"n":9}"}',
  'a backslash before the last quote': '{"p":"C:\\"}',
  'a missing brace': '{"p":{"n":8}',
  'a brace too many': '{"p":8}}',
};

for (const [what, bad] of Object.entries(BROKEN)) {
  test(`a record with ${what} costs only itself`, async () => {
    for (const gap of [',', ',\n']) {
      for (const list of [
        [bad, 1, 2],
        [1, bad, 2],
        [1, 2, bad],
        [1, bad, 2, bad, 3],
      ]) {
        const items = list.map((n) => (n === bad ? n : `{"n":${n}}`)).join(gap);
        for (const options of [{}, { wholeBytes: 8 }]) {
          const two = `{"records":[${items}],"z":1}\n{"records":[{"n":4}]}`;
          assert.deepEqual(await split(two, 'records', options), [...list, 4], two);
          const nested = `{"a":[{"b":[${items}]},{"b":[{"n":4}]}]}`;
          assert.deepEqual(await split(nested, 'a.b', options), [...list, 4], nested);
        }
      }
    }
  });
}

test('broken records cost only themselves in a document too large to hold', async () => {
  const bad = BROKEN['a raw line feed'];
  const list = Array.from({ length: 12_000 }, (_, n) => (n % 3000 === 1 ? bad : n));
  const items = list.map((n) => (n === bad ? n : `{"n":${n},"p":"${'x'.repeat(1000)}"}`));
  assert.deepEqual(await split(`{"records":[${items}]}`), list);
});

test('a cut document goes whole, and does not swallow the next', async () => {
  const cut = '{"records":[{"n":1},{"n":2,"q":"a';
  assert.deepEqual(await split(`${cut}\n{"records":[{"n":3},{"n":4}]}`), [cut, 3, 4]);
});

test('the neighbours of a broken record keep their places, and the fields after them', async () => {
  const destination = destinationOf({ bronze: { records: 'records', keep: { z: 'z' } } });
  await send(destination, [`{"records":[{"n":1},{'n':2},{"n":3}],"z":5}`]);
  assert.deepEqual(await records(destination.lake, 'bronze.t'), [
    { n: 1, z: 5 },
    { n: 3, z: 5 },
  ]);
  assert.deepEqual(await values(destination.lake, 'SELECT _index FROM quarantine.t'), [1]);
});
