// `npm run simulate -- [COUNT] [FIRST_SEED]`
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';

const SCHEDULES_IN_A_SHARE = 50;

const [count = 10_000, first = 1] = process.argv.slice(2).map(Number);
if (!Number.isSafeInteger(count) || count < 1 || !Number.isSafeInteger(first)) {
  console.error('Give whole numbers: npm run simulate -- [COUNT] [FIRST_SEED]');
  process.exit(2);
}

const shares = [];
for (let at = 0; at < count; at += SCHEDULES_IN_A_SHARE) {
  shares.push({ first: first + at, size: Math.min(SCHEDULES_IN_A_SHARE, count - at) });
}
let passed = 0;

/** In a process of its own, since a schedule waits until its whole process is idle. Undefined if it failed. */
async function runShare(share) {
  const child = fork(new URL('share.mjs', import.meta.url), [share.first, share.size].map(String));
  let calls;
  child.on('message', (message) => {
    calls = message;
  });
  const [code] = await once(child, 'close');
  return code === 0 ? calls : undefined;
}

async function takeShares() {
  while (shares.length > 0 && !process.exitCode) {
    const share = shares.shift();
    const calls = await runShare(share);
    if (!calls) {
      console.error(`Schedules ${share.first} to ${share.first + share.size - 1} did not all pass.`);
      process.exitCode = 1;
      return;
    }
    passed += share.size;
    console.log(`${passed} of ${count} schedules passed. Calls: ${JSON.stringify(calls)}`);
  }
}

await Promise.all(Array.from({ length: availableParallelism() }, takeShares));
