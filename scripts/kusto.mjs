// Kusto's own parser, for the test of the alerts. It is 31 MB, and users install the development packages too, so it is kept apart.
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const NAME = '@kusto/language-service-next';
const VERSION = '12.4.1';
const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), `silt-kusto-${VERSION}`);

export const KUSTO_FOLDER = join(folder, 'node_modules', NAME);

export function installKusto() {
  if (existsSync(join(folder, 'installed'))) return;
  mkdirSync(folder, { recursive: true });
  execSync(`npm install --prefix . --no-save --ignore-scripts --loglevel=error ${NAME}@${VERSION}`, {
    cwd: folder,
    stdio: ['ignore', 2, 2],
  });
  writeFileSync(join(folder, 'installed'), '');
}
