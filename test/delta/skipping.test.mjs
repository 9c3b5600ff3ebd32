import assert from 'node:assert/strict';
import { test } from 'node:test';
import { column } from '../../dist/src/delta/columns.js';
import { mayOverlap } from '../../dist/src/delta/statistics/skipping.js';
import { joinSpans } from '../../dist/src/delta/statistics/time-spans.js';
import { destinationOf, query, send, snapshotOf } from '../support/lake.mjs';

test('a column with no statistics is taken for absent only while they are Silt’s own', async () => {
  const destination = destinationOf();
  await send(destination, [{ n: 1 }]);
  const [file] = (await snapshotOf(destination.lake, 'bronze.t')).files.values();
  const recomputed = { ...file, stats: '{"numRecords":1,"nullCount":{"n":0}}' };
  const later = column('seen', 'timestamp');
  assert.deepEqual(
    [file, recomputed].map((add) => mayOverlap(add, later, [{}])),
    [false, true],
  );
});

test('quarantine, which has no statistics, is never skipped', async () => {
  const destination = destinationOf();
  await send(destination, [{ n: 1 }, '{broken']);
  assert.equal((await query(destination.lake, 'SELECT reason FROM quarantine.t WHERE _sequence = 1')).length, 1);
});

test('spans are joined across their shortest gaps', () => {
  const spans = [100, 0, 3, 50, 1].map((from) => ({ from, to: from + 1 }));
  assert.deepEqual(joinSpans(spans, 3), [
    { from: 0, to: 4 },
    { from: 50, to: 51 },
    { from: 100, to: 101 },
  ]);
});
