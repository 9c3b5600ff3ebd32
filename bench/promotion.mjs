import { spawnSync } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { storeEvents } from '../dist/src/app/events.js';
import { Lake } from '../dist/src/lake/lake.js';
import { madeUpTolls } from '../dist/src/local/made-up-tolls.js';
import { loadPipeline } from '../dist/src/pipeline/load.js';
import { FolderStore } from '../dist/src/storage/folder-store.js';
import { madeUpClicks, writeRecording } from './data.mjs';
import { milliseconds, promoteAll } from './in-process.mjs';
import { expectCount, median, newPath, report, silt, timeProcess, whole } from './measure.mjs';

export const title = 'Promoting clean input through the shipped pipelines';

const INPUTS = [
  { name: 'tolls', make: madeUpTolls, table: 'gold.tolls', rowsEach: 1 },
  { name: 'clicks', make: madeUpClicks, table: 'silver.clicks', rowsEach: 2 },
];
/** A backlog is promoted on one core, as on a 2 GB instance. Without taskset, it gets all cores. */
const TASKSET = ['taskset', '--cpu-list', '0'];
const ONE_CORE = spawnSync(TASKSET[0], [...TASKSET.slice(1), 'true']).status === 0 ? TASKSET : [];
const [BACKLOG_EVENTS, BACKLOG_RUNS] = [400_000, 5];
const [STEP_EVENTS, WARM_UP_STEPS, STEPS] = [1000, 10, 40];

/** `choose` picks the figure to show from those of all the runs, such as their median. */
function reportTimes(label, runs, choose) {
  const chosenMs = (key) => 1000 * choose(runs.map((run) => run[key]));
  report(`${label}, CPU time`, chosenMs('cpuSeconds'), {
    unit: ' ms',
    detail: `by the clock ${whole(chosenMs('seconds'))} ms`,
  });
}

/** Times a whole `silt promote` process over a bronze table that has not been promoted yet. */
function backlog({ name, make, table, rowsEach }) {
  const runSilt = (...args) => timeProcess([...ONE_CORE, ...silt(...args, '--pipeline', name)]);
  const bronze = newPath();
  runSilt('replay', writeRecording(make(BACKLOG_EVENTS)), '--lake', bronze, '--bronze-only');
  const runs = [];
  for (let turn = 0; turn < BACKLOG_RUNS; turn++) {
    const lake = newPath();
    cpSync(bronze, lake, { recursive: true });
    runs.push(runSilt('promote', '--lake', lake));
    if (turn === 0) expectCount(lake, table, BACKLOG_EVENTS * rowsEach);
    rmSync(lake, { recursive: true });
  }
  reportTimes(`${name}, a backlog of ${whole(BACKLOG_EVENTS)}`, runs, (times) => Math.min(...times));
}

/** Times the promotion of one batch after another in this process, which stays up as a warm instance does. */
async function warmSteps({ name, make, table, rowsEach }) {
  const count = (WARM_UP_STEPS + STEPS) * STEP_EVENTS;
  const events = Array.from(make(count));
  const folder = newPath();
  const destination = { lake: new Lake(new FolderStore(folder)), pipeline: loadPipeline(name), table: name };
  const runs = [];
  for (let first = 0; first < count; first += STEP_EVENTS) {
    const batch = events.slice(first, first + STEP_EVENTS);
    const metadata = {
      partitionContext: { partitionId: '0' },
      sequenceNumberArray: batch.map((_, index) => first + index),
      enqueuedTimeUtcArray: batch.map(({ enqueuedTimeUtc }) => new Date(enqueuedTimeUtc)),
    };
    await storeEvents(destination, { bodies: batch.map(({ body }) => Buffer.from(body)), metadata });
    const cpuBefore = process.cpuUsage();
    const elapsedMs = await milliseconds(() => promoteAll(destination));
    const { user, system } = process.cpuUsage(cpuBefore);
    runs.push({ seconds: elapsedMs / 1000, cpuSeconds: (user + system) / 1e6 });
  }
  expectCount(folder, table, count * rowsEach);
  reportTimes(`${name}, a warm step of ${whole(STEP_EVENTS)}`, runs.slice(WARM_UP_STEPS), median);
}

export async function run() {
  for (const input of INPUTS) {
    backlog(input);
    await warmSteps(input);
  }
}
