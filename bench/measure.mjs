import { spawnSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const here = (path) => fileURLToPath(new URL(path, import.meta.url));

const folder = mkdtempSync(join(tmpdir(), 'silt-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
let paths = 0;
export const newPath = (name = '') => join(folder, `${paths++}${name}`);

export function writeText(name, parts) {
  const path = newPath(name);
  const file = openSync(path, 'w');
  let pending = '';
  for (const part of parts) {
    pending += part;
    if (pending.length < 1 << 20) continue;
    writeSync(file, pending);
    pending = '';
  }
  writeSync(file, pending);
  closeSync(file);
  return path;
}

/** Times a whole process, start-up included. */
export function timeProcess([command, ...args]) {
  const started = performance.now();
  const { status, stdout, stderr, error } = spawnSync(command, args.map(String), { encoding: 'utf8' });
  const seconds = (performance.now() - started) / 1000;
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed: ${error ?? stderr}`);
  const [, micros, kilobytes] = /cpu (\d+) peak (\d+)\s*$/.exec(stderr) ?? [];
  return { seconds, stdout, cpuSeconds: Number(micros) / 1e6, megabytes: Number(kilobytes) / 1024 };
}

export const node = (...args) => [process.execPath, '--require', here('report-memory.cjs'), ...args];
export const silt = (...args) => node(here('../dist/src/cli/main.js'), ...args);

export function expectCount(lake, table, expected) {
  const { n } = JSON.parse(
    timeProcess(silt('query', `SELECT count(*) AS n FROM ${table}`, '--lake', lake, '--format', 'jsonl')).stdout,
  );
  if (n !== expected) throw new Error(`${table} has ${n} rows, not ${expected}.`);
}

export const whole = (number) => Math.round(number).toLocaleString('en-US');
export const percentile = (numbers, share) => numbers.toSorted((a, b) => a - b)[Math.ceil(share * numbers.length) - 1];
export const median = (numbers) => percentile(numbers, 0.5);

/** Prints one line of the report. A figure with no `unit` is a ratio. */
export function report(label, figure, { unit = 'x', detail = '' } = {}) {
  const shown = `${figure >= 100 ? whole(figure) : figure.toFixed(2)}${unit}`;
  console.log(`  ${label.padEnd(58)} ${shown.padStart(12)}  ${detail}`.trimEnd());
}
