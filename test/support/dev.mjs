import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { SILT } from './cli.mjs';

/** Waits for something that another process brings about. */
export async function eventually(look) {
  for (let tries = 0; tries < 600; tries++) {
    const found = await look();
    if (found) return found;
    await setTimeout(100);
  }
  return assert.fail(`Never came true: ${look}`);
}

/** `silt dev` on a free port, in a workspace. */
export async function startDev(t, { cwd, bare }, ...args) {
  const child = spawn(process.execPath, [SILT, 'dev', '--port', '0', ...args], { cwd });
  const exited = once(child, 'exit');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      output += text;
    });
  }
  t.after(() => child.kill() && exited);
  const [page] = await eventually(
    () => assert.equal(child.exitCode, null, output) ?? /http:\S+code=\S+(?=\n[\s\S]*Ctrl)/.exec(output),
  );
  return {
    page,
    output: () => output,
    send: (file, flags = [], options = {}) => bare(['send', file, '--port', new URL(page).port, ...flags], options),
    status: async () => (await fetch(page.replace('status?', 'status/json?'))).json(),
    storage: /SILT_STORAGE='(.*)'/.exec(output)[1],
  };
}
