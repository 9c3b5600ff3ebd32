import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { environmentFor } from '../scripts/python.mjs';
import { tollRecording } from './data.mjs';
import { here, newPath, node, report, silt, timeProcess, whole } from './measure.mjs';

export const title = 'Toll events to bronze, beside the peers';

const { python, folder, isInstalled } = environmentFor(here('peers/requirements.txt'));
const COLUMNS =
  'operation, make, model, vehicleType, state, tollAmount, tag, licensePlate, entryTime, eventProcessedUtcTime, _partition, _sequence, _enqueued_at';

const SILT = (file, lake, size) =>
  silt('replay', file, '--lake', lake, '--pipeline', 'tolls', '--batch-size', size, '--bronze-only');
const script = (name) => (file, lake, size) => [python, here(`peers/${name}`), file, join(lake, 'bronze/tolls'), size];

/** Runs a writer into a new lake. Gives its time, and a checksum of every value that it wrote. */
function write(command, count, size) {
  const lake = newPath();
  const result = timeProcess(command(tollRecording(count), lake, size));
  const checksum = timeProcess(
    silt('query', `SELECT count(*), sum(hash(${COLUMNS})) FROM bronze.tolls`, '--lake', lake, '--format', 'csv'),
  ).stdout;
  rmSync(lake, { recursive: true });
  return { ...result, checksum };
}

/** The best of some turns, taken in alternation so that a busy moment costs every side alike. */
function bestOf(turns, sides) {
  const runs = Array.from({ length: turns }, () => sides.map((side) => side()));
  return sides.map((_, index) => Math.min(...runs.map((run) => run[index].seconds)));
}

function sameRows(count, size) {
  let expected;
  return (command) => () => {
    const result = write(command, count, size);
    expected ??= result.checksum;
    if (result.checksum !== expected) throw new Error(`${command('', '', size).join(' ')} wrote other rows than Silt.`);
    return result;
  };
}

export function run() {
  if (!isInstalled) console.log('  delta-rs and Spark are left out. Install them with: npm run bench:peers');
  for (const [size, count] of [
    [1000, 100_000],
    [10_000, 400_000],
  ]) {
    const checked = sameRows(count, size);
    const parse = () => timeProcess(node(here('peers/parse.mjs'), tollRecording(count)));
    const [ours, parsing, delta] = bestOf(3, [
      checked(SILT),
      parse,
      ...(isInstalled ? [checked(script('by_hand.py'))] : []),
    ]).map((seconds) => count / seconds);
    const versus = (peer, rate) =>
      report(`${whole(size)} a commit: Silt / ${peer}`, ours / rate, {
        detail: `${whole(ours)} / ${whole(rate)} events/s`,
      });
    if (delta) versus('delta-rs', delta);
    if (existsSync(join(folder, 'jars')))
      versus('Spark, warm', Number(checked(script('streaming.py'))().stdout.trim().split('\n').at(-1)));
    if (size === 10_000) versus('Node only parsing', parsing);
  }
  if (!isInstalled) return;
  const checked = sameRows(100, 100);
  const [ours, delta] = bestOf(7, [checked(SILT), checked(script('by_hand.py'))]);
  report('a whole run on 100 events: Silt / delta-rs, time', ours / delta, {
    detail: `${whole(1000 * ours)} ms / ${whole(1000 * delta)} ms`,
  });
}
