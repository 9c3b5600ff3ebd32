import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { Lake } from '../../dist/src/lake/lake.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';
import { asBody, START, save, tempFolder } from './lake.mjs';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const SILT = join(ROOT, 'dist/src/cli/main.js');

export async function run(command, args, { stdin = '', exits = 0, env, cwd } = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  child.stdin.on('error', () => undefined).end(stdin);
  const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'exit')]);
  assert.equal(code, exits, `${stdout}\n${stderr}`);
  assert.doesNotMatch(stderr, /\n {4}at /, 'a stack trace reached the user');
  return { stdout, stderr };
}

export function recording(bodies, first = 0) {
  const line = (body, i) => ({
    partitionId: '0',
    sequenceNumber: first + i,
    enqueuedTimeUtc: new Date(START + first + i).toISOString(),
    bodyBase64: asBody(body).toString('base64'),
  });
  return bodies.map((body, i) => `${JSON.stringify(line(body, i))}\n`).join('');
}

/** A folder to run `silt` in. Its lake is the folder `lake` there. */
export function workspace() {
  const cwd = tempFolder();
  const bare = (args, options) => run(process.execPath, [SILT, ...args], { cwd, ...options });
  return {
    cwd,
    bare,
    silt: (args, options) => bare([...args, '--lake', 'lake'], options),
    save: (name, content) => save(cwd, name, content),
    get lake() {
      return new Lake(new FolderStore(join(cwd, 'lake')));
    },
  };
}
