import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { withSession } from '../../dist/src/engine/session.js';
import { BLOCKS, lateRows, TIME } from '../../dist/src/gold/windows/watermark.js';
import { SYSTEM_COLUMNS } from '../../dist/src/schema/columns.js';
import { check } from '../support/arbitraries.mjs';

const MINUTE = 60_000_000;
const DAY = 1440 * MINUTE;
const NOW = 1000 * DAY;

/** Mostly in order, with some that are late, some that jump, and some that lie ahead of their arrival. */
const offsets = fc.oneof(
  { weight: 25, arbitrary: fc.integer({ min: -MINUTE, max: MINUTE }) },
  fc.constantFrom(-9 * MINUTE, -11 * MINUTE, -3 * DAY, 11 * MINUTE, 2 * DAY, 2 * NOW),
);
const steps = fc.array(fc.array(fc.tuple(fc.nat(1), fc.nat(2), offsets), { minLength: 30, maxLength: 80 }), {
  minLength: 2,
  maxLength: 2,
});

async function judged(session, batches, delayMs, count) {
  const state = new Map();
  const results = [];
  let [id, sequence] = [0, 0];
  for (const batch of batches) {
    const values = batch.map(([lane, advance, offset]) => {
      sequence += advance;
      const stored = `make_timestamptz(${NOW + Math.floor(sequence / 50)})`;
      return `(${id++}, '${lane}', ${sequence}::BIGINT, ${stored}, ${NOW / 2 + (sequence * MINUTE) / 2 + offset}::BIGINT)`;
    });
    const sql = `FROM (VALUES ${values}) v(id, _partition, _sequence, _ingested_at, ${TIME})`;
    const rows = { sql, columns: [SYSTEM_COLUMNS.partition, SYSTEM_COLUMNS.sequence, SYSTEM_COLUMNS.ingestedAt] };
    const late = await lateRows(session, rows, delayMs, state, count);
    results.push(late && (await session.rows(`SELECT id FROM (${late}) ORDER BY id`)), new Map(state));
  }
  return results;
}

test('messages that are judged in blocks give the same late rows and marks as one by one', async () => {
  const delays = fc.constantFrom(180_000, 600_000, 5 * 86_400_000);
  const property = fc.asyncProperty(steps, delays, fc.nat(3), (batches, delayMs, bits) =>
    withSession(async (session) => {
      BLOCKS.bits = bits;
      assert.deepEqual(
        await judged(session, batches, delayMs, BLOCKS.fromRows),
        await judged(session, batches, delayMs, 0),
      );
    }),
  );
  await check(property, 15);
});
