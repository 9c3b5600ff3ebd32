import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { LogReader } from '../../dist/src/delta/log/reader.js';
import { DeltaTable } from '../../dist/src/delta/table.js';
import { runSchedule, runSchedules } from './schedule.mjs';

const fails = (firstSeed = 1) => assert.rejects(runSchedules(firstSeed, 100), /Seed \d+ failed/);

test('a seed gives the same schedule every time', async () => {
  for (const seed of [1, 2, 3, 4]) assert.deepEqual(await runSchedule(seed), await runSchedule(seed));
});

test('the simulation fails when the position check is taken out', async (t) => {
  t.mock.method(createRequire(import.meta.url)('../../dist/src/bronze/events/ranges.js'), 'covers', () => false);
  await fails();
});

test('it fails when a writer that lost a race does not look again', async (t) => {
  const { commit } = DeltaTable.prototype;
  t.mock.method(DeltaTable.prototype, 'commit', function (plan) {
    let change;
    return commit.call(this, (table) => (change ??= plan(table)));
  });
  await fails();
});

test('it fails when a writer trusts a log that may have been cleaned up', async (t) => {
  t.mock.getter(LogReader.prototype, 'isTrusted', function () {
    return this.snapshot.exists;
  });
  // Few schedules show this fault, so the search starts at one that does. If that changes, it only takes longer.
  await fails(41);
});
