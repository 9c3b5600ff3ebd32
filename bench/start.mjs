import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { appFiles } from '../dist/src/cli/deploy/app-files.js';
import { appPipelines } from '../dist/src/cli/deploy/app-pipelines.js';
import { writeFolder } from '../dist/src/cli/deploy/write-app.js';
import { Lake } from '../dist/src/lake/lake.js';
import { startAzurite } from '../dist/src/local/azurite.js';
import { here, median, newPath, report, whole } from './measure.mjs';

export const title = 'From process start to the first commit, on Azurite';

const ROUNDS = 9;

async function firstCommit(root, connectionString) {
  const env = { SILT_STORAGE: connectionString, SILT_PIPELINES: 'clicks', CLICKS_HUB: 'Endpoint=sb://localhost' };
  const { stdout } = await promisify(execFile)(process.execPath, [here('first-commit.cjs'), root], { env });
  // Every start finds the same empty lake.
  const { store } = await Lake.open('azure', env);
  for (const { path } of await store.list('bronze')) await store.remove(path);
  return JSON.parse(stdout);
}

export async function run() {
  const files = await appFiles(await appPipelines(['clicks']));
  const roots = { unbundled: here('..'), bundled: newPath() };
  writeFolder(roots.bundled, files);
  report('files in the zip', files.size, { unit: '' });

  const azurite = await startAzurite();
  const runs = { unbundled: [], bundled: [] };
  try {
    // It makes the containers, and warms Azurite.
    await firstCommit(roots.unbundled, azurite.connectionString);
    for (let round = 0; round < ROUNDS; round++) {
      for (const [name, root] of Object.entries(roots))
        runs[name].push(await firstCommit(root, azurite.connectionString));
    }
  } finally {
    await azurite.stop();
  }
  const middle = (name, figure) => median(runs[name].map((one) => one[figure]));
  for (const name of Object.keys(roots)) {
    const detail = `${whole(middle(name, 'cpu'))} ms of CPU; ${whole(middle(name, 'modules'))} modules`;
    report(`${name}, median of ${ROUNDS}`, middle(name, 'wall'), { unit: ' ms', detail });
  }
  report('unbundled over bundled: time', middle('unbundled', 'wall') / middle('bundled', 'wall'));
  report('unbundled over bundled: CPU time', middle('unbundled', 'cpu') / middle('bundled', 'cpu'));
}
