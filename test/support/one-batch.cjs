// node one-batch.cjs APP_FOLDER STEP…: runs steps through an app's functions, with this process's settings, and prints the modules that it loaded.
const { LocalHost } = require('../../dist/src/local/host.js');

const [root, ...steps] = process.argv.slice(2);
const metadata = {
  partitionContext: { partitionId: '0' },
  sequenceNumberArray: [0, 1, 5],
  enqueuedTimeUtcArray: Array(3).fill(Date.now() - 60_000),
};

async function main() {
  const host = new LocalHost({ root, settings: process.env, maxRetries: 0, functionKey: 'k' });
  for (const step of steps) {
    if (step.startsWith('events_'))
      await host.sendEvents(step, {
        bodies: ['{"n":1}', '{broken', '{"n":2}'].map((text) => Buffer.from(text)),
        metadata,
      });
    else if (step === 'status') await host.request({ method: 'GET', url: 'http://127.0.0.1/api/status?code=k' });
    else await host.fireTimer(step).catch((error) => console.error(error.message));
  }
  await host.stop();
  console.log(JSON.stringify(Object.keys(require.cache)));
}

main();
