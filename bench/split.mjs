import { ingestEvents } from '../dist/src/bronze/events/ingest-events.js';
import { Lake } from '../dist/src/lake/lake.js';
import { compilePipeline } from '../dist/src/pipeline/pipeline.js';
import { promote } from '../dist/src/promote/promote.js';
import { FolderStore } from '../dist/src/storage/folder-store.js';
import { median, newPath, report } from './measure.mjs';

export const title = 'A batch of five kinds, through to gold, among 200 kinds and among those five';

const [EVENTS, STEPS, OWN_FIELDS] = [1000, 20, 8];
const hourly = { window: { time: '_enqueued_at', size: '1h' }, measures: { n: 'count(*)' } };
const definition = { version: 1, name: 't', split: { by: 'type' }, gold: { '{table}_hourly': hourly } };

function bodyOf(kind, n) {
  const own = Array.from({ length: OWN_FIELDS }, (_, field) => [`k${kind}_f${field}`, field % 2 ? n : `v${n % 50}`]);
  return Buffer.from(JSON.stringify({ type: `k${kind}`, id: n, ...Object.fromEntries(own) }));
}

/** A warm instance whose lake has had so many kinds. `step` takes a batch of the first five through every layer. */
async function instanceWith(kinds) {
  const store = new FolderStore(newPath());
  const written = [];
  for (const method of ['create', 'write', 'upload', 'move', 'remove']) {
    const real = store[method].bind(store);
    store[method] = (path, ...rest) => written.push(path) && real(path, ...rest);
  }
  const destination = { lake: new Lake(store), pipeline: compilePipeline(definition, 'file'), table: 't' };
  let next = 0;
  async function step(among = 5) {
    const sequences = Float64Array.from({ length: EVENTS }, () => next++);
    const bodies = Array.from(sequences, (n) => bodyOf(n % among, n));
    const started = performance.now();
    await ingestEvents(destination, {
      partition: '0',
      sequences,
      enqueuedAt: sequences.map((n) => 1.7e15 + 1000 * n),
      bodies,
    });
    const { failures } = await promote(destination);
    if (failures.size > 0) throw new Error([...failures].join('\n'));
    return performance.now() - started;
  }
  await step(kinds);
  written.length = 0;
  return { step, written, times: [] };
}

export async function run() {
  const [few, many] = [await instanceWith(5), await instanceWith(200)];
  for (let step = 0; step < STEPS; step++)
    for (const instance of [few, many]) instance.times.push(await instance.step());
  const [among5, among200] = [median(few.times), median(many.times)];
  report('time of a warm step', among200 / among5, { detail: `${among200.toFixed(0)} / ${among5.toFixed(0)} ms` });
  const others = many.written.filter((path) => Number(/t_k(\d+)/.exec(path)?.[1]) >= 5);
  report('storage writes for the other 195', others.length, {
    unit: '',
    detail: `of ${many.written.length}`,
  });
}
