// Runs test/**/*.test.mjs, or those whose path holds one of the arguments. Node 20 has no patterns of its own for this.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { installKusto } from './kusto.mjs';

const wanted = process.argv.slice(2);
// Those named *.slow.test.mjs run only when asked for, as `.ci/run` does.
const isWanted = (file) =>
  wanted.length === 0 ? !file.includes('.slow.') : wanted.some((part) => file.includes(part));
const files = readdirSync('test', { recursive: true })
  .map((name) => join('test', name))
  .filter((file) => file.endsWith('.test.mjs') && isWanted(file));
if (files.length === 0) throw new Error(`No test file matches ${wanted.join(' or ')}.`);

// Tests reach no other machine, so what one needs from the registry is fetched before they start.
if (files.some((file) => file.endsWith('alerts.slow.test.mjs'))) installKusto();

const options = ['--test', '--test-reporter=spec', `--test-concurrency=${availableParallelism()}`];
const env = {
  ...process.env,
  NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --require ${JSON.stringify(resolve('test/support/loopback-only.cjs'))}`,
};
process.exitCode = spawnSync(process.execPath, [...options, ...files], { stdio: 'inherit', env }).status ?? 1;
