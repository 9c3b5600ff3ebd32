import { Lake } from '../dist/src/lake/lake.js';
import { milliseconds, newDestination, store, times, watched } from './in-process.mjs';
import { median, percentile, report, whole } from './measure.mjs';

export const title = 'The Delta log';

const BATCH = times(100, (n) => ({ n, text: `event ${n}`, even: n % 2 === 0 }));

function writer() {
  const destination = newDestination();
  let version = 0;
  const commit = async (count) => {
    for (const end = version + count; version < end; version++) await store(destination, version * BATCH.length, BATCH);
  };
  return { destination, commit };
}

/** No compaction, so the long table has a file for each version. Each stretch pays for its checkpoints. */
async function longLog() {
  const long = writer();
  await long.commit(10_000);
  let [early, late] = [0, 0];
  for (let turn = 0; turn < 10; turn++) {
    const short = writer();
    await short.commit(50);
    early += (await milliseconds(() => short.commit(100))) / 1000;
    late += (await milliseconds(() => long.commit(100))) / 1000;
  }
  report('a commit at version 10,000 / at version 100', late / early, {
    detail: `${late.toFixed(1)} ms / ${early.toFixed(1)} ms`,
  });

  await long.commit(50);
  const read = [];
  const cold = new Lake(
    watched(long.destination.lake.store, {
      onCall: (method, path, result) => result && read.push(`${method} ${path}`),
    }),
  );
  const time = await milliseconds(() => cold.table('bronze', 't').refresh());
  const count = (pattern) => read.filter((call) => pattern.test(call)).length;
  const detail = `${count(/\.json$/)} commits, ${count(/^list/)} listings, ${whole(time)} ms`;
  report('checkpoints that a cold start there reads', count(/\.parquet$/), { unit: '', detail });
}

async function concurrentWriters(writers, seconds = 30) {
  const base = newDestination();
  const waits = [];
  let calls = 0;
  const started = performance.now();
  const shares = await Promise.all(
    times(writers, async (partition) => {
      const lake = new Lake(watched(base.lake.store, { delayMs: 20, onCall: () => calls++ }));
      let commits = 0;
      for (; performance.now() - started < seconds * 1000; commits++) {
        waits.push(
          await milliseconds(() => store({ ...base, lake }, commits * BATCH.length, BATCH, String(partition))),
        );
      }
      return commits;
    }),
  );
  const rate = (1000 * waits.length) / (performance.now() - started);
  const fairness = `each ${Math.min(...shares)} to ${Math.max(...shares)}; wait ${whole(median(waits))} ms, longest ${whole(percentile(waits, 1))} ms`;
  const detail = `${fairness}; ${whole(calls / waits.length)} calls a commit`;
  report(`${writers} writers, 20 ms a storage call`, rate, {
    unit: ' /s',
    detail,
  });
}

export async function run() {
  await concurrentWriters(4, 10);
  await concurrentWriters(32);
  await longLog();
}
