// Python environments for the checks and benchmarks that run other engines. Silt itself needs no Python.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export function environmentFor(requirements) {
  const name = createHash('sha256').update(readFileSync(requirements)).digest('hex').slice(0, 12);
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), `silt-python-${name}`);
  const python = join(folder, process.platform === 'win32' ? 'Scripts/python' : 'bin/python');
  return { folder, python, isInstalled: existsSync(join(folder, 'installed')) };
}

/** The interpreter of an environment with the packages of a requirements file, which are installed on first use. */
export function pythonWith(requirements) {
  const { folder, python, isInstalled } = environmentFor(requirements);
  if (isInstalled) return python;
  const options = { stdio: ['ignore', 2, 2] };
  execFileSync(process.platform === 'win32' ? 'python' : 'python3', ['-m', 'venv', folder], options);
  execFileSync(
    python,
    ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', '--requirement', requirements],
    options,
  );
  writeFileSync(join(folder, 'installed'), '');
  return python;
}
