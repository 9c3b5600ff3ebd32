import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { FastLineReader, parseLine } from '../../../dist/src/sources/hub/recorded-line.js';
import { check, jsonValues, serialize } from '../../support/arbitraries.mjs';
import { damage, damaged } from '../../support/damage.mjs';

test('a recorded line of the usual form reads as it does in general', () => {
  let recognised = 0;
  const event = fc.record({
    partitionId: fc.string({ unit: 'grapheme', maxLength: 2 }),
    sequenceNumber: fc.maxSafeNat().map((n) => n % 1e6),
    body: jsonValues,
  });
  const property = fc.property(event, damage, ({ partitionId, sequenceNumber, body }, harm) => {
    const text = JSON.stringify({
      partitionId,
      sequenceNumber,
      enqueuedTimeUtc: '2026-01-05T10:00:00.250Z',
      body: serialize(body),
    });
    const line = Buffer.from(damaged(text, harm).toString());
    const usual = new FastLineReader(Buffer.concat([line, Buffer.from('\n')]));
    const fast = usual.read(0);
    if (fast) assert.deepEqual(fast, parseLine(line.subarray(0, usual.end)));
    recognised += fast ? 1 : 0;
  });
  check(property, 2000);
  assert.ok(recognised > 500);
});
