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

/** A package's folder on this machine, and its path in the app, such as `node_modules/snappy`. */
export interface PackageCopy {
  folder: string;
  appPath: string;
}

/** A package that another one depends on. `from` is the dependent's folder, and `parent` its path in the app. */
interface Dependency {
  name: string;
  version: string;
  from: string;
  parent: string;
  isRequired: boolean;
}

const PLATFORM_SPECIFIC = /-(android|darwin|freebsd|linux|openharmony|wasm32|win32)-/;
const LINUX_X64 = /-linux-x64(-gnu)?$/;

export function manifestOf(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
}

/** The named packages and all their dependencies, in the installed versions, with native parts for Linux x64. */
export function withDependencies(root: string, names: readonly string[]): PackageCopy[] {
  const foldersByAppPath = new Map<string, string>();
  const queue: Dependency[] = names.map((name) => ({ name, version: '', from: root, parent: '', isRequired: true }));
  for (const { name, version, from, parent, isRequired } of queue) {
    if (PLATFORM_SPECIFIC.test(name) && !LINUX_X64.test(name)) continue;
    const folder = locate(name, from) ?? (LINUX_X64.test(name) ? download(name, version) : undefined);
    if (!folder && isRequired) throw new EnvironmentError(`The package ${name} is not installed. Run npm install.`);
    // Search as Node would: in the dependent's own `node_modules`, and then further up.
    const visible = lookupPaths(name, parent).find((appPath) => foldersByAppPath.has(appPath));
    if (!folder || (visible && foldersByAppPath.get(visible) === folder)) continue;
    const appPath = visible ? `${parent}node_modules/${name}` : `node_modules/${name}`;
    foldersByAppPath.set(appPath, folder);
    queue.push(...dependenciesOf({ folder, appPath }));
  }
  return [...foldersByAppPath].map(([appPath, folder]) => ({ appPath, folder }));
}

function dependenciesOf({ folder, appPath }: PackageCopy): Dependency[] {
  const { dependencies = {}, optionalDependencies = {}, peerDependencies = {} } = manifestOf(folder);
  const all = Object.entries({ ...peerDependencies, ...dependencies, ...optionalDependencies });
  const withCode = all.filter(([name]) => !name.startsWith('@types/'));
  return withCode.map(([name, version]) => {
    const isRequired = name in dependencies && !(name in optionalDependencies);
    return { name, version, from: folder, parent: `${appPath}/`, isRequired };
  });
}

function lookupPaths(name: string, parent: string): string[] {
  const own = `${parent}node_modules/${name}`;
  if (parent === '') return [own];
  const grandparent = parent.slice(0, parent.lastIndexOf('node_modules/'));
  return [own, ...lookupPaths(name, grandparent)];
}

function locate(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name);
  if (existsSync(join(folder, 'package.json'))) return realpathSync(folder);
  return dirname(from) === from ? undefined : locate(name, dirname(from));
}

/** Fetches the Linux build of a native package, which npm does not install on other platforms. */
function download(name: string, version: string): string {
  const folder = scratchPath();
  mkdirSync(folder);
  const command = `npm install --prefix . --force --no-save --ignore-scripts --loglevel=error "${name}@${version}"`;
  const { status, stderr } = spawnSync(command, { cwd: folder, shell: true, encoding: 'utf8' });
  if (status !== 0) throw new EnvironmentError(`Cannot fetch ${name}, which Azure needs: ${stderr.trim()}`);
  return join(folder, 'node_modules', name);
}
