// `npm run generate -- [COUNT] [FIRST_SEED] [--shrink]`
import { withSession } from '../../dist/src/engine/session.js';
import { describeFailure, generateCase } from './case.mjs';
import { failureOf } from './check.mjs';
import { shrink } from './shrink.mjs';

const CASES_BETWEEN_REPORTS = 100;

const words = process.argv.slice(2);
const [count = 5000, first = 1] = words.filter((word) => word !== '--shrink').map(Number);
if (!Number.isSafeInteger(count) || count < 1 || !Number.isSafeInteger(first)) {
  console.error('Give whole numbers: npm run generate -- [COUNT] [FIRST_SEED] [--shrink]');
  process.exit(2);
}

// For ten rows, more threads only cost more.
await withSession((session) => session.run('SET GLOBAL threads = 1'));

let failed = 0;
for (let done = 1; done <= count; done++) {
  const testCase = generateCase(first + done - 1);
  const failure = await failureOf(testCase);
  if (failure) {
    failed++;
    const shown = words.includes('--shrink') ? await shrink(testCase, failure) : { testCase, failure };
    console.log(`${describeFailure(shown.testCase, shown.failure)}\n`);
  }
  if (done % CASES_BETWEEN_REPORTS === 0 && done < count) console.log(`${done} of ${count} cases have run.`);
}
console.log(`${count - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
