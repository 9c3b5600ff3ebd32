import assert from 'node:assert/strict';
import { test } from 'node:test';
import { App } from '../../dist/src/app/app.js';
import { Jobs } from '../../dist/src/app/jobs.js';
import { systemClock } from '../../dist/src/clock.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';
import { eventually } from '../support/dev.mjs';
import { save, tempFolder, values } from '../support/lake.mjs';

const log = { log() {}, warn() {}, error() {} };

/** Two instances. The first has started a job, and is held at reading its file. */
async function setUp(t) {
  t.mock.timers.enable({ apis: ['setInterval'] });
  const folder = tempFolder();
  const pipeline = save(tempFolder(), 'p.json', { version: 1, name: 't', source: { files: 't' } });
  const clock = { ...systemClock, time: Date.now(), now: () => clock.time };
  const [first, second] = [0, 1].map(() => {
    const app = new App({ SILT_LAKE: folder, SILT_PIPELINES: pipeline, SILT_HTTP_WAIT_SECONDS: '0' });
    const lake = new Lake(new FolderStore(folder), clock);
    app.lake = async () => lake;
    return { jobs: new Jobs(app), lake, store: lake.store, stream: t.mock.method(lake.store, 'stream') };
  });
  await first.store.write('landing/t/a.json', Buffer.from('{"n":1}'));
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  first.stream.mock.mockImplementation(async function* (path) {
    await held;
    yield await first.store.read(path);
  });
  const { runningJob: id } = await first.jobs.start('t', 't', log);
  await eventually(() => first.stream.mock.callCount() > 0);
  return { clock, first, second, id, release };
}

test('neither the timer nor a poll repeats a job whose instance is at work, however long it takes', async (t) => {
  const { clock, second, id, release } = await setUp(t);
  for (let round = 0; round < 3; round++) {
    clock.time += 100_000;
    await eventually(async () => {
      t.mock.timers.tick(20_000);
      return Number(await second.store.read(`jobs/beats/${id}`)) === clock.time;
    });
    await second.jobs.resume(log);
    assert.equal((await second.jobs.poll(id, log)).status, 202);
  }
  release();
  await eventually(async () => (await second.jobs.poll(id, log)).status === 200);
  assert.equal(second.stream.mock.callCount(), 0);
  await eventually(async () => (await second.store.list('jobs')).length === 1);
});

test('the timer takes over a job whose heartbeat has stopped', async (t) => {
  const { clock, second, id } = await setUp(t);
  clock.time += 121_000;
  await second.jobs.resume(log);
  assert.equal((await second.jobs.poll(id, log)).status, 200);
  assert.deepEqual(await values(second.lake, 'SELECT n FROM silver.t'), [1]);
});
