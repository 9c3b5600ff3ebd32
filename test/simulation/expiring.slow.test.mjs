import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { range } from '../support/lake.mjs';
import { EXPIRING_EVERY, runSchedule } from './schedule.mjs';

const productModule = (path) => createRequire(import.meta.url)(`../../dist/src/${path}.js`);

async function runExpiring(count) {
  for (const number of range(1, count + 1)) await runSchedule(EXPIRING_EVERY * number);
}

test('the simulation fails when a rebuild keeps no rows', async (t) => {
  t.mock.method(productModule('follow/expired-input'), 'formerTableOf', async () => undefined);
  await assert.rejects(runExpiring(40), /deep-equal/);
});

test('it fails when an expiry flows downstream', async (t) => {
  t.mock.method(productModule('lake/retention'), 'isExpiry', () => false);
  await assert.rejects(runExpiring(40), /deep-equal/);
});
