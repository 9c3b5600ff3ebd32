import { createWriteStream, readdirSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ZipFile } from 'yazl';
import { PACKAGE_ROOT } from '../../package-root';
import type { Definition } from '../../pipeline/definition';
import { closureOf, manifestOf } from './dependencies';

/** What only the commands use stays out of the app. */
const COMMAND_PACKAGES = [
  '@azure/event-hubs',
  'azurite',
  'cli-progress',
  'cli-table3',
  'commander',
  'jsonc-parser',
  'ml-kmeans',
  'yazl',
];
const COMMAND_CODE = /^src\/(cli|local|sources\/hub\/(clients|read-range|senders)|gold\/anomalies\/(train|spark))\b/;
const NEVER_RUNS =
  /\.(map|[cm]?ts)$|(^|\/)(?!licen[cs]e|notice)[^/]*\.md$|^dist\/(browser|react-native)\/|(^|\/)node_modules\//i;

/** Writes the function app as a zip for Linux x64. `pipelines` is by path in the app. Gives how many files it has. */
export async function writeAppZip(file: string, pipelines: ReadonlyMap<string, Definition>): Promise<number> {
  const zip = new ZipFile();
  let files = 0;
  const options = { mode: 0o100644 };
  const addFile = (source: string, path: string): void => {
    zip.addFile(source, path, options);
    files++;
  };
  const addFolder = (folder: string, place: string, leftOut: RegExp): void => {
    const names = readdirSync(folder, { recursive: true }) as string[];
    for (const name of names.sort()) {
      const path = name.replaceAll(sep, '/');
      if (leftOut.test(path) || NEVER_RUNS.test(path)) continue;
      const source = join(folder, name);
      if (statSync(source).isFile()) addFile(source, `${place}/${path}`);
    }
  };
  const addJson = (path: string, content: object): void => {
    zip.addBuffer(Buffer.from(`${JSON.stringify(content, null, 2)}\n`), path, options);
    files++;
  };

  const { version, dependencies: all = {} } = manifestOf(PACKAGE_ROOT);
  const dependencies = Object.fromEntries(Object.entries(all).filter(([name]) => !COMMAND_PACKAGES.includes(name)));
  addJson('package.json', { name: 'silt-app', version, private: true, main: 'dist/functions/index.js', dependencies });
  for (const [path, definition] of pipelines) addJson(path, { ...definition, $schema: undefined });
  for (const name of ['host.json', 'pipeline.schema.json', 'LICENSE']) addFile(join(PACKAGE_ROOT, name), name);
  addFolder(join(PACKAGE_ROOT, 'dist'), 'dist', COMMAND_CODE);
  const packages = closureOf(PACKAGE_ROOT, Object.keys(dependencies));
  for (const { folder, place } of packages) addFolder(folder, place, NEVER_RUNS);
  zip.end();
  await pipeline(zip.outputStream, createWriteStream(file));
  return files;
}
