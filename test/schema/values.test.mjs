import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { cleanName, tableNameOfFile } from '../../dist/src/schema/names.js';
import { narrowest } from '../../dist/src/schema/numbers.js';
import { parseTimestamp } from '../../dist/src/schema/timestamps.js';
import { check } from '../support/arbitraries.mjs';

test('any instant reads as Date reads it', () => {
  const dates = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
  check(
    fc.property(dates, (date) => BigInt(parseTimestamp(date.toISOString())) === BigInt(date.getTime()) * 1000n),
    2000,
  );
});

test('zones become UTC, and fractions are cut, not rounded', () => {
  const noon = Date.UTC(2024, 1, 29, 12) * 1000;
  for (const text of [
    '2024-02-29T12:00',
    '2024-02-29 12:00:00',
    '2024-02-29T14:30:00+02:30',
    '2024-02-29T07:00:00-0500',
    '2024-02-29T13:00+01',
  ]) {
    assert.equal(parseTimestamp(text), noon, text);
  }
  assert.equal(parseTimestamp('2024-02-29T12:00:00.9999999Z'), noon + 999_999);
});

test('what is no instant stays text', () => {
  const ends = [
    '24:00:00Z',
    '23:59:60Z',
    '10:00:00.',
    '10:00:00Z ',
    '10:00:00+24:00',
    '10:00:0',
    '10:00:00 PM',
    '1O:00:00',
  ];
  for (const text of [
    ...ends.map((end) => `2026-01-05T${end}`),
    '2026-02-29T10:00:00Z',
    '2026-13-01T10:00',
    '2026-01-05',
    '0001-01-01T00:00:00+01:00',
  ]) {
    assert.equal(parseTimestamp(text), undefined, text);
  }
});

test('a number goes to the type that holds it, or stays text', () => {
  const cases = {
    '9223372036854775807': 2n ** 63n - 1n,
    '9223372036854775808': '9223372036854775808',
    '9007199254740993.0': 9007199254740993n,
    '1.2345678901234568e+17': 1.2345678901234568e17,
    0.30000000000000004: 0.30000000000000004,
    '0.500000000000000000000': 0.5,
    '0.123456789012345678': '0.123456789012345678',
    '5e-324': 5e-324,
    '1.2345e-323': '1.2345e-323',
    '1e-999': '1e-999',
    '1e999999999999': '1e999999999999',
  };
  for (const [text, expected] of Object.entries(cases)) assert.equal(narrowest(text), expected, text);
});

test('names keep what every engine accepts', () => {
  assert.deepEqual(['load (kg)', 'a.b', '__$op', 'Zoë-1', '', 'x\n'].map(cleanName), [
    'load__kg_',
    'a_b',
    '__$op',
    'Zoë-1',
    '_',
    'x_',
  ]);
  assert.notEqual(cleanName(`${'k'.repeat(200)}1`), cleanName(`${'k'.repeat(200)}2`));
  assert.ok(cleanName('😀'.repeat(200)).isWellFormed());
  assert.deepEqual(['in/order lines.JSON', 'a-b.jsonl.gz', 'v1.2.json', '...json'].map(tableNameOfFile), [
    'order_lines',
    'a_b',
    'v1_2',
    '__',
  ]);
});
