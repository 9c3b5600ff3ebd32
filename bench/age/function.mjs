// One function on a cold instance, in a process of its own. Its store is in the process that started it.
import '../../dist/src/storage/blob-store.js';
import { systemClock } from '../../dist/src/clock.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { Report } from '../../dist/src/lake/report.js';
import { METHODS } from './store.mjs';
import { destinationIn, ingest } from './stream.mjs';

const [name, now, event] = process.argv.slice(2);
const waiting = new Map();
const counts = { calls: 0, listed: 0 };
let ids = 0;
process.on('message', ({ id, result }) => {
  counts.listed += result?.files?.length ?? 0;
  waiting.get(id)(result);
  waiting.delete(id);
});
const call = (method, args) =>
  new Promise((resolve) => {
    counts.calls++;
    waiting.set(ids, resolve);
    process.send({ id: ids++, method, args });
  });
const store = Object.fromEntries(METHODS.map((method) => [method, (...args) => call(method, args)]));
const lake = new Lake(store, { ...systemClock, now: () => Number(now) });

async function promoteAll() {
  const { destinationsOf, promote } = await import('../../dist/src/promote/promote.js');
  const [destination] = await destinationsOf(lake, [destinationIn(lake).pipeline]);
  return promote(destination);
}

async function status() {
  const { readStatus } = await import('../../dist/src/monitor/status.js');
  const { pipelines, notices } = await readStatus(lake, { history: () => ({ latest: () => [] }) }, []);
  return { failures: notices, rows: pipelines[0].tables.map(({ rows }) => rows) };
}

async function upkeep() {
  const { maintain } = await import('../../dist/src/upkeep/upkeep.js');
  const report = new Report();
  await maintain(lake, report, { deadline: Number(now) + 1_200_000 });
  return report;
}

const work = { ingest: () => ingest(lake, Number(event)), promote: promoteAll, status, upkeep }[name];
const { failures, rows } = await work();
if ([...failures].length > 0) throw new Error([...failures].join('\n'));
const cold = { ...counts };
// The next batch, on the instance that is now warm.
if (name === 'ingest') await ingest(lake, Number(event) + 1);
if (name === 'promote') {
  await call('nextBatch', []);
  cold.calls++;
  await promoteAll();
}
const warmCalls = counts.calls - cold.calls;
process.send({ figures: { ...cold, warmCalls, rows } }, () => process.disconnect());
