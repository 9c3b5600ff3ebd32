import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';
import { PACKAGE_ROOT } from '../../package-root';
import type { AppPipeline } from './app-pipelines';
import { bundleApp, ENTRY, NATIVE_PACKAGES } from './bundle';
import { manifestOf, withDependencies } from './dependencies';
import { noticesFor } from './notices';

/** The content of each file, by its path in the app. */
export type AppFiles = Map<string, Buffer>;

/** Source maps, TypeScript, Markdown other than licences, and nested packages, which are copied separately. */
const NOT_NEEDED_AT_RUNTIME = /\.(map|[cm]?ts)$|(^|\/)(?!licen[cs]e|notice)[^/]*\.md$|(^|\/)node_modules\//i;

/** All the files of the deployable function app, for Linux x64. */
export async function appFiles(pipelines: readonly AppPipeline[]): Promise<AppFiles> {
  const { files, packages, sources } = await bundleApp();
  const addJson = (path: string, content: object): void => {
    files.set(path, Buffer.from(`${JSON.stringify(content, null, 2)}\n`));
  };
  const addFolder = (folder: string, appPath: string, isWanted: (path: string) => boolean): void => {
    for (const name of (readdirSync(folder, { recursive: true }) as string[]).sort()) {
      const path = name.replaceAll(sep, '/');
      const source = join(folder, name);
      if (isWanted(path) && statSync(source).isFile()) files.set(`${appPath}/${path}`, readFileSync(source));
    }
  };

  const { version, dependencies: allDependencies = {} } = manifestOf(PACKAGE_ROOT);
  const dependencies = Object.fromEntries(packages.map((name) => [name, allDependencies[name]]));
  addJson('package.json', { name: 'silt-app', version, private: true, main: ENTRY, dependencies });
  for (const { path, pipeline } of pipelines) addJson(path, { ...pipeline.definition, $schema: undefined });
  for (const name of ['host.json', 'pipeline.schema.json', 'LICENSE'])
    files.set(name, readFileSync(join(PACKAGE_ROOT, name)));
  files.set('THIRD-PARTY-NOTICES.txt', Buffer.from(noticesFor(sources)));
  addFolder(join(PACKAGE_ROOT, 'dist/src'), 'dist/src', (path) => path.endsWith('.wasm'));
  const natives = Object.entries(NATIVE_PACKAGES).flatMap(([name, from]) => withDependencies(from, [name]));
  for (const { folder, appPath } of natives) addFolder(folder, appPath, (path) => !NOT_NEEDED_AT_RUNTIME.test(path));
  return files;
}
