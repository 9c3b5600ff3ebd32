// Installs and builds what is missing or out of date, so that `npm start` and `npm test` need nothing but Node.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const newestIn = (folder) =>
  Math.max(...readdirSync(folder, { recursive: true }).map((name) => modified(join(folder, name))));

function run(message, command) {
  console.error(message);
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  run('Installing dependencies…', 'npm ci --include=dev --ignore-scripts --loglevel=error');
}
if (
  modified('dist/src/pipeline/validate.js') <
  Math.max(newestIn('src'), newestIn('functions'), newestIn('kernel'), modified('pipeline.schema.json'))
) {
  run('Building…', 'npm run --silent build');
}
