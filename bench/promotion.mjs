import { fork, spawnSync } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { madeUpTolls } from '../dist/src/local/made-up-tolls.js';
import { madeUpClicks, writeRecording } from './data.mjs';
import { expectCount, here, median, newPath, node, report, timeProcess, whole } from './measure.mjs';
import { builtRelease } from './release.mjs';

export const title = 'Promoting clean input: this build / the release';

const INPUTS = [
  { name: 'tolls', make: madeUpTolls, backlog: 400_000, table: 'gold.tolls', rowsEach: 1 },
  { name: 'clicks', make: madeUpClicks, backlog: 400_000, table: 'silver.clicks', rowsEach: 2, atMost: 0.5 },
];
/** As an instance has. Without taskset, a backlog gets all cores. */
const TASKSET = ['taskset', '--cpu-list', '0'];
const ONE_CORE = spawnSync(TASKSET[0], [...TASKSET.slice(1), 'true']).status === 0 ? TASKSET : [];
const BACKLOG_RUNS = 5;
const [STEP_EVENTS, WARM_UP_STEPS, STEPS] = [1000, 10, 40];

/** The sides take turns at going first. */
const inTurn = (sides, turn) => (turn % 2 === 0 ? sides : sides.toReversed());

function compare(label, sides, choose, atMost = 1) {
  const both = (key) => sides.map(({ runs }) => 1000 * choose(runs.map((run) => run[key])));
  const [cpu, clock] = [both('cpuSeconds'), both('seconds')];
  report(`${label}, CPU time`, cpu[0] / cpu[1], {
    atMost,
    detail: `${cpu.map(whole).join(' / ')} ms; by the clock ${clock.map(whole).join(' / ')} ms`,
  });
}

function backlog(roots, { name, make, backlog: count, table, rowsEach, atMost }) {
  const recording = writeRecording(make(count));
  const sides = roots.map((root) => {
    const main = join(root, 'dist/src/cli/main.js');
    const silt = (...args) => timeProcess([...ONE_CORE, ...node(main, ...args, '--pipeline', name)]);
    const bronze = newPath();
    silt('replay', recording, '--lake', bronze, '--bronze-only');
    return { silt, bronze, runs: [] };
  });
  for (let turn = 0; turn < BACKLOG_RUNS; turn++) {
    for (const { silt, bronze, runs } of inTurn(sides, turn)) {
      const lake = newPath();
      cpSync(bronze, lake, { recursive: true });
      runs.push(silt('promote', '--lake', lake));
      if (turn === 0) expectCount(lake, table, count * rowsEach);
      rmSync(lake, { recursive: true });
    }
  }
  compare(`${name}, a backlog of ${whole(count)}`, sides, (times) => Math.min(...times), atMost);
}

function ask(child, message) {
  return new Promise((resolve, reject) => {
    const fail = (code) => reject(new Error(`A warm instance ended with code ${code}.`));
    child.once('exit', fail).once('message', (answer) => {
      child.off('exit', fail);
      resolve(answer);
    });
    child.send(message);
  });
}

async function warmSteps(roots, { name, make, table, rowsEach }) {
  const count = (WARM_UP_STEPS + STEPS) * STEP_EVENTS;
  const all = Array.from(make(count), (event) => ({ ...event, body: event.body.toString() }));
  const sides = roots.map((root) => {
    const lake = newPath();
    return { lake, child: fork(here('warm-instance.mjs'), [root, name, lake]), runs: [] };
  });
  for (let turn = 0; turn < WARM_UP_STEPS + STEPS; turn++) {
    const first = turn * STEP_EVENTS;
    for (const { child, runs } of inTurn(sides, turn)) {
      const cost = await ask(child, { first, events: all.slice(first, first + STEP_EVENTS) });
      if (turn >= WARM_UP_STEPS) runs.push(cost);
    }
  }
  for (const { child, lake } of sides) {
    child.disconnect();
    expectCount(lake, table, count * rowsEach);
  }
  compare(`${name}, a warm step of ${whole(STEP_EVENTS)}`, sides, median);
}

export async function run() {
  const roots = [here('..'), builtRelease()];
  for (const input of INPUTS) {
    backlog(roots, input);
    await warmSteps(roots, input);
  }
}
