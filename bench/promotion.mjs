import { spawnSync } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { madeUpTolls } from '../dist/src/local/made-up-tolls.js';
import { madeUpClicks, writeRecording } from './data.mjs';
import { expectCount, here, median, newPath, node, report, timeProcess, whole } from './measure.mjs';

export const title = 'Promoting clean input through the shipped pipelines';

const INPUTS = [
  { name: 'tolls', make: madeUpTolls, table: 'gold.tolls', rowsEach: 1 },
  { name: 'clicks', make: madeUpClicks, table: 'silver.clicks', rowsEach: 2 },
];
/** This build, and perhaps another checkout that has been built. They take turns. */
const BUILDS = [here('..'), process.env.BENCH_BASELINE].filter(Boolean).map((root) => resolve(root, 'dist/src'));
/** A backlog is promoted on one core, as on a 2 GB instance. Without taskset, it gets all cores. */
const TASKSET = ['taskset', '--cpu-list', '0'];
const ONE_CORE = spawnSync(TASKSET[0], [...TASKSET.slice(1), 'true']).status === 0 ? TASKSET : [];
const [BACKLOG_EVENTS, BACKLOG_RUNS] = [400_000, 5];
const [STEP_EVENTS, WARM_UP_STEPS, STEPS] = [1000, 10, 40];

/** `times` has each build's milliseconds of CPU. */
function reportTimes(label, [own, baseline]) {
  if (baseline === undefined) report(`${label}, CPU time`, own, { unit: ' ms' });
  else
    report(`${label}: CPU time / baseline's`, own / baseline, { detail: `${whole(own)} ms / ${whole(baseline)} ms` });
}

/** Times a whole `silt promote` process over a bronze table that has not been promoted yet. */
function backlog({ name, make, table, rowsEach }) {
  const recording = writeRecording(make(BACKLOG_EVENTS));
  const sides = BUILDS.map((build) => {
    const runSilt = (...args) =>
      timeProcess([...ONE_CORE, ...node(`${build}/cli/main.js`, ...args, '--pipeline', name)]);
    const bronze = newPath();
    runSilt('replay', recording, '--lake', bronze, '--bronze-only');
    return { runSilt, bronze, times: [] };
  });
  for (let turn = 0; turn < BACKLOG_RUNS; turn++) {
    for (const { runSilt, bronze, times } of sides) {
      const lake = newPath();
      cpSync(bronze, lake, { recursive: true });
      times.push(1000 * runSilt('promote', '--lake', lake).cpuSeconds);
      if (turn === 0) expectCount(lake, table, BACKLOG_EVENTS * rowsEach);
      rmSync(lake, { recursive: true });
    }
  }
  const best = sides.map(({ times }) => Math.min(...times));
  reportTimes(`${name}, a backlog of ${whole(BACKLOG_EVENTS)}`, best);
}

/** One build's functions, over a lake of its own. */
function warmInstance(build, name) {
  const load = createRequire(`${build}/`);
  const { storeEvents } = load('./app/events.js');
  const { Lake } = load('./lake/lake.js');
  const { loadPipeline } = load('./pipeline/load.js');
  const { promote } = load('./promote/promote.js');
  const { FolderStore } = load('./storage/folder-store.js');
  const folder = newPath();
  const destination = { lake: new Lake(new FolderStore(folder)), pipeline: loadPipeline(name), table: name };
  return { folder, times: [], store: (batch) => storeEvents(destination, batch), promote: () => promote(destination) };
}

/** Times the promotion of one batch after another in this process, which stays up as a warm instance does. */
async function warmSteps({ name, make, table, rowsEach }) {
  const count = (WARM_UP_STEPS + STEPS) * STEP_EVENTS;
  const events = Array.from(make(count));
  const instances = BUILDS.map((build) => warmInstance(build, name));
  for (let first = 0; first < count; first += STEP_EVENTS) {
    const batch = events.slice(first, first + STEP_EVENTS);
    const metadata = {
      partitionContext: { partitionId: '0' },
      sequenceNumberArray: batch.map((_, index) => first + index),
      enqueuedTimeUtcArray: batch.map(({ enqueuedTimeUtc }) => new Date(enqueuedTimeUtc)),
    };
    for (const { store, promote, times } of instances) {
      await store({ bodies: batch.map(({ body }) => Buffer.from(body)), metadata });
      const cpuBefore = process.cpuUsage();
      const { failures } = await promote();
      const { user, system } = process.cpuUsage(cpuBefore);
      if (failures.size > 0) throw new Error([...failures].join('\n'));
      times.push((user + system) / 1000);
    }
  }
  for (const { folder } of instances) expectCount(folder, table, count * rowsEach);
  const medians = instances.map(({ times }) => median(times.slice(WARM_UP_STEPS)));
  reportTimes(`${name}, a warm step of ${whole(STEP_EVENTS)}`, medians);
}

export async function run() {
  for (const input of INPUTS) {
    backlog(input);
    await warmSteps(input);
  }
}
