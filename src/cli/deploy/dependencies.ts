import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchPath } from '../../engine/scratch';
import { EnvironmentError } from '../../errors';

interface Manifest {
  name: string;
  version: string;
  license?: string;
  dependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
}

/** A package's own folder, and the place in the app's `node_modules` that it goes to. */
export interface Placed {
  folder: string;
  place: string;
}

/** A package that another asks for. `from` is that one's folder, and `parent` its place in the app. */
interface Wanted {
  name: string;
  version: string;
  from: string;
  parent: string;
  isNeeded: boolean;
}

const FOR_A_PLATFORM = /-(android|darwin|freebsd|linux|openharmony|wasm32|win32)-/;
const FOR_AZURE = /-linux-x64(-gnu)?$/;

export function manifestOf(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
}

/** Some installed packages and all that they need, in the very versions that are installed, with native parts for Linux x64. */
export function closureOf(root: string, names: readonly string[]): Placed[] {
  const placed = new Map<string, string>();
  const queue: Wanted[] = names.map((name) => ({ name, version: '', from: root, parent: '', isNeeded: true }));
  for (const { name, version, from, parent, isNeeded } of queue) {
    if (FOR_A_PLATFORM.test(name) && !FOR_AZURE.test(name)) continue;
    const folder = locate(name, from) ?? (FOR_AZURE.test(name) ? download(name, version) : undefined);
    if (!folder && isNeeded) throw new EnvironmentError(`The package ${name} is not installed. Run npm install.`);
    // As Node would look for it: beside the package that needs it, and then further up.
    const visible = placesFor(name, parent).find((place) => placed.has(place));
    if (!folder || (visible && placed.get(visible) === folder)) continue;
    const place = visible ? `${parent}node_modules/${name}` : `node_modules/${name}`;
    placed.set(place, folder);
    queue.push(...wantedBy({ folder, place }));
  }
  return [...placed].map(([place, folder]) => ({ place, folder }));
}

function wantedBy({ folder, place }: Placed): Wanted[] {
  const { dependencies = {}, optionalDependencies = {}, peerDependencies = {} } = manifestOf(folder);
  const all = Object.entries({ ...peerDependencies, ...dependencies, ...optionalDependencies });
  const withCode = all.filter(([name]) => !name.startsWith('@types/'));
  return withCode.map(([name, version]) => {
    const isNeeded = name in dependencies && !(name in optionalDependencies);
    return { name, version, from: folder, parent: `${place}/`, isNeeded };
  });
}

function placesFor(name: string, parent: string): string[] {
  const own = `${parent}node_modules/${name}`;
  if (parent === '') return [own];
  const grandparent = parent.slice(0, parent.lastIndexOf('node_modules/'));
  return [own, ...placesFor(name, grandparent)];
}

function locate(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name);
  if (existsSync(join(folder, 'package.json'))) return realpathSync(folder);
  return dirname(from) === from ? undefined : locate(name, dirname(from));
}

/** On another platform npm has not installed the Linux build. */
function download(name: string, version: string): string {
  const folder = scratchPath();
  mkdirSync(folder);
  const command = `npm install --prefix . --force --no-save --ignore-scripts --loglevel=error "${name}@${version}"`;
  const { status, stderr } = spawnSync(command, { cwd: folder, shell: true, encoding: 'utf8' });
  if (status !== 0) throw new EnvironmentError(`Cannot fetch ${name}, which Azure needs: ${stderr.trim()}`);
  return join(folder, 'node_modules', name);
}
