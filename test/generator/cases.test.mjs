import assert from 'node:assert/strict';
import { test } from 'node:test';
import { describeFailure, generateCase } from './case.mjs';
import { failureOf } from './check.mjs';

for (let seed = 1; seed <= 4; seed++) {
  test(`generated case ${seed} gives the same tables in any batches, after a rebuild, and with numerals`, async () => {
    const testCase = generateCase(seed);
    const failure = await failureOf(testCase);
    if (failure) assert.fail(describeFailure(testCase, failure));
  });
}

test('a seed gives the same case every time', () => {
  assert.deepEqual(generateCase(9), generateCase(9));
  assert.notDeepEqual(generateCase(9).pipeline, generateCase(10).pipeline);
});
