import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseJson, stringifyJson } from '../../dist/src/shape/json/values.js';
import { RecordPicker } from '../../dist/src/shape/records/pick.js';
import { streamPieces } from '../../dist/src/sources/files/pieces.js';
import { check, jsonObjects, serialize } from '../support/arbitraries.mjs';

/** Records as JSON text, and what is no record as `!` and its bytes. */
async function split(text, { records, keep, partSize = 1 << 20, ...options } = {}) {
  const bytes = Buffer.from(text);
  const parts = [];
  for (let at = 0; at < bytes.length; at += partSize) parts.push(bytes.subarray(at, at + partSize));
  const found = [];
  for await (const pieces of streamPieces(parts, {
    picker: new RecordPicker(records, keep),
    keepSpelling: true,
    ...options,
  })) {
    for (const piece of pieces)
      for (const item of piece.records?.map((r) => stringifyJson(r)) ?? [`!${piece.bytes ?? piece.reason}`])
        found.push(item);
  }
  return found;
}

for (const [what, text, expected] of [
  ['one bad line', '{"n":1}\n{"n":oops}\n{"n":3}\n', ['{"n":1}', '!{"n":oops}', '{"n":3}']],
  ['a line cut after a colon', '{"n":\n{"n":2}\n{"n":3}', ['!{"n":', '{"n":2}', '{"n":3}']],
  ['a line cut in a list', '{"t":[1,\n{"n":2}\n', ['!{"t":[1,', '{"n":2}']],
  ['a line cut in a string', '{"s":"ab\r\n{"n":2}\r\n', ['!{"s":"ab\r', '{"n":2}']],
  ['two bad lines', '{"a"\n{"b"\n{"n":3}', ['!{"a"', '!{"b"', '{"n":3}']],
  ['a bad line among indented lines', '  {"n":\n  {"n":2}\n  {"n":3}', ['!{"n":', '{"n":2}', '{"n":3}']],
  ['text that starts with a number', '404 not found\n7\n', ['!404 not found', '7']],
  ['a cut document', '{\n "a": [\n  {"n":1},\n  {"n":2}\n', ['!{\n "a": [\n  {"n":1},\n  {"n":2}\n']],
  ['a cut document with an item on each line', '{"a":[\n{"n":1},\n{"n":2}\n', ['!{"a":[\n{"n":1},\n{"n":2}\n']],
  ['a bad document among good ones', '{\n "n": x\n}\n{\n "n": 2\n}', ['!{\n "n": x\n}', '{"n":2}']],
  ['values back to back', '{"n":1}{"n":2} [3,4]"s"', ['{"n":1}', '{"n":2}', '3', '4', '"s"']],
  ['joined files with byte-order marks', '\ufeff{"n":1}\n\ufeff{"n":2}', ['{"n":1}', '{"n":2}']],
  ['a stray bracket', ']\n{"n":1}', ['!]', '{"n":1}']],
  ['blanks alone', ' \r\n\t', []],
]) {
  test(what, async () => assert.deepEqual(await split(text), expected));
}

test('in a streamed array a bad item costs that item, and a cut costs the rest', async () => {
  assert.deepEqual(await split('[{"n":1},{"n":x},{"n":3},{"n":', { wholeBytes: 12 }), [
    '{"n":1}',
    '!{"n":x}',
    '{"n":3}',
    '!{"n":',
  ]);
});

test('a document without the records is named, streamed or not', async () => {
  for (const wholeBytes of [4, 1000])
    assert.deepEqual(await split('{"error":true}', { records: 'hits', wholeBytes }), ['!{"error":true}']);
  assert.deepEqual(await split('{"hits":[]}{"hits":null}', { records: 'hits' }), []);
});

test('an empty list on the way to the records is no error, streamed or not', async () => {
  for (const text of ['{"x":1,"a":[]}', '{"a":[[          ]]}', '[          ]']) {
    for (const wholeBytes of [1, 1000]) assert.deepEqual(await split(text, { records: 'a[].b', wholeBytes }), []);
  }
});

test('input larger than the window is read across refills', async () => {
  const record = JSON.stringify({ text: `\\"${'x'.repeat(5000)}` });
  const all = Array(4000).fill(record);
  for (const text of [all.join('\n'), `[${all}]`, all.join('')])
    assert.deepEqual(await split(text, { partSize: 65_537 }), all);
});

test('any records, in any layout and any parts, come back as they were', () => {
  const layouts = {
    lines: (texts) => texts.join('\n'),
    joined: (texts) => texts.join(''),
    array: (texts) => `[${texts.join(' ,\n')}]`,
    inside: (texts) => `{"x":{"]":[1]},"a":[${texts.map((text) => `{"z":"}","b":[${text}]}`)}],"y":2}`,
  };
  const property = fc.asyncProperty(
    fc.array(jsonObjects, { maxLength: 6 }),
    fc.constantFrom(...Object.keys(layouts)),
    fc.constantFrom('', '\n  '),
    fc.integer({ min: 1, max: 60 }),
    async (objects, layout, gap, size) => {
      const texts = objects.map((object) => serialize(object, gap));
      const found = await split(layouts[layout](texts), {
        records: layout === 'inside' ? 'a[].b' : undefined,
        partSize: size,
        wholeBytes: size,
      });
      assert.deepEqual(
        found,
        texts.map((text) => stringifyJson(parseJson(text, true))),
      );
    },
  );
  return check(property, 500);
});
