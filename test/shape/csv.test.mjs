import assert from 'node:assert/strict';
import { test } from 'node:test';
import { csvReason } from '../../dist/src/shape/csv.js';

for (const [what, name, text, isCsv] of [
  ['quoted cells', '-', '\ufeff"id","name"\r\n1,"a, b"\r\n', true],
  ['a title and semicolons', 'a.json', 'Towns\nid;name\n1;Avon\n2;Bath', true],
  ['one column', 'a.csv', 'name\nAvon\n', true],
  ['JSON under the name', 'a.csv', '{"a":1,"b":2}\n{"a":1,"b":2}', false],
  ['a bad first line', 'a.jsonl', '1,"b":2}\n{"a":1,"b":2}\n{"a":1,"b":2}', false],
  ['JSON strings', 'a.jsonl', '"a,b"\n"c,d"', false],
  ['a sentence', 'a.json', 'Sorry, not found', false],
]) {
  test(`${what} is ${isCsv ? '' : 'not '}CSV`, () => {
    assert.equal(csvReason(Buffer.from(text), name) !== undefined, isCsv);
  });
}
