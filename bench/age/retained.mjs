// A lake with `retain`, in which every batch, promotion and upkeep is real. docs/ageing.md has the method.
import assert from 'node:assert/strict';
import { ingestEvents } from '../../dist/src/bronze/events/ingest-events.js';
import { systemClock } from '../../dist/src/clock.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { Report } from '../../dist/src/lake/report.js';
import { loadPipeline } from '../../dist/src/pipeline/load.js';
import { promote } from '../../dist/src/promote/promote.js';
import { runQuery } from '../../dist/src/query/run.js';
import { maintain } from '../../dist/src/upkeep/upkeep.js';
import { report, whole, writeText } from '../measure.mjs';
import { AgeStore } from './store.mjs';

const [HOUR, DAY] = [3_600_000, 86_400_000];
const START = Date.UTC(2026, 0, 5);
const [BATCHES_IN_A_DAY, EVENTS_IN_A_BATCH] = [2, 5000];
const SAMPLES = [10, 20, 30, 45, 60];
/** By then the first expired files of silver have been vacuumed. */
const LEVEL_FROM = 30;
const PIPELINE = {
  version: 1,
  name: 'sales',
  retain: { bronze: '7d', silver: '14d' },
  gold: { daily: { window: { time: 'at', size: '1d' }, groupBy: { shop: 'shop' }, measures: { sales: 'count(*)' } } },
};

export async function liveWithRetain() {
  let now = START;
  const store = new AgeStore(() => now);
  const lake = new Lake(store, { ...systemClock, now: () => now });
  const pipeline = loadPipeline(writeText('.json', [JSON.stringify(PIPELINE)]));
  const destination = { lake, pipeline, table: pipeline.name };
  console.log(`  ${SAMPLES.at(-1)} days with "retain": ${JSON.stringify(PIPELINE.retain)}`);

  const bytesOn = new Map();
  let events = 0;
  for (let day = 1; day <= SAMPLES.at(-1); day++) {
    for (let batch = 0; batch < BATCHES_IN_A_DAY; batch++) {
      now = START + (day - 1 + batch / BATCHES_IN_A_DAY) * DAY + HOUR;
      await ingestEvents(destination, batchFrom(events, now));
      events += EVENTS_IN_A_BATCH;
      assert.deepEqual([...(await promote(destination)).failures], []);
    }
    now = START + day * DAY;
    const done = new Report();
    await maintain(lake, done, { deadline: now + HOUR });
    assert.deepEqual([...done.failures, ...done.notices], []);
    if (!SAMPLES.includes(day)) continue;

    assert.equal(await numberFrom(lake, 'SELECT sum(sales) FROM gold.daily'), events);
    const layers = [];
    for (const layer of ['bronze', 'silver', 'gold']) {
      const files = (await store.list(layer)).filter(({ path }) => !path.includes('/_delta_log/'));
      const bytes = files.reduce((sum, { size }) => sum + size, 0);
      bytesOn.set(day, (bytesOn.get(day) ?? 0) + bytes);
      layers.push(`${layer} ${(bytes / 1e6).toFixed(2)} MB`);
    }
    console.log(`  day ${day}: ${layers.join(', ')}; gold counts ${whole(events)} events`);
  }
  const last = SAMPLES.at(-1);
  report(`bytes with retain, day ${last} against day ${LEVEL_FROM}`, bytesOn.get(last) / bytesOn.get(LEVEL_FROM));
}

function batchFrom(first, now) {
  const sequences = Float64Array.from({ length: EVENTS_IN_A_BATCH }, (_, index) => first + index);
  const at = new Date(now).toISOString();
  const bodyOf = (number) => ({ at, shop: number % 20, order: systemClock.uuid(), cents: (number * 7919) % 10_000 });
  const bodies = Array.from(sequences, (number) => Buffer.from(JSON.stringify(bodyOf(number))));
  return { partition: '0', sequences, enqueuedAt: sequences.map(() => now * 1000), bodies };
}

function numberFrom(lake, sql) {
  return runQuery(lake, sql, async ({ batches }) => {
    for await (const [row] of batches) if (row) return Number(row[0]);
  });
}
