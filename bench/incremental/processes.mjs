import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { environmentFor } from '../../scripts/python.mjs';
import { here, node } from '../measure.mjs';

// Processes that stay up between batches. Each has `refresh`, which brings its table up to date and gives the time that
// this took, and `stop`.

const peers = environmentFor(here('peers/requirements.txt'));
export const python = process.env.BENCH_PYTHON ?? (peers.isInstalled ? peers.python : undefined);

function start([command, ...args]) {
  const child = spawn(command, args);
  let errors = '';
  child.stderr.on('data', (text) => {
    errors += text;
  });
  // A process that has failed shows as an answer that does not come.
  child.stdin.on('error', () => {});
  const closed = once(child, 'close');
  const answers = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    async refresh() {
      child.stdin.write('\n');
      const { value, done } = await answers.next();
      if (!done) return JSON.parse(value);
      await closed;
      throw new Error(`${args.join(' ')} failed: ${errors}`);
    },
    /** Gives the peak memory of a Node process, in MB. */
    async stop() {
      child.stdin.end();
      await closed;
      return Number(/peak (\d+)\s*$/.exec(errors)?.[1]) / 1024;
    },
  };
}

export const startSilt = (lake, table, sql) => start(node(here('incremental/instance.mjs'), lake, table, sql));
export const startPeer = (lake, table, sql) => start([python, here('peers/overwrite.py'), lake, table, sql]);
