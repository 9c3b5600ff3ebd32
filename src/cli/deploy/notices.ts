import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../package-root';
import { manifestOf } from './dependencies';

const PACKAGE_FOLDER = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/;
const LICENCE_FILE = /^(licen[cs]e|notice|copying)/i;

/** The text of THIRD-PARTY-NOTICES.txt: the licence of each package whose code is in a bundle. */
export function noticesFor(sources: Iterable<string>): string {
  const folders = new Set([...sources].flatMap((source) => PACKAGE_FOLDER.exec(source)?.[0] ?? []));
  folders.delete(PACKAGE_ROOT);
  const notices = [...folders].map((folder) => {
    const { name, version, license = 'see its source' } = manifestOf(folder);
    const files = readdirSync(folder, { withFileTypes: true }).filter(
      (file) => file.isFile() && LICENCE_FILE.test(file.name),
    );
    const texts = files.map((file) => readFileSync(join(folder, file.name), 'utf8').trim());
    return [`===== ${name} ${version} (${license})`, ...texts].join('\n\n');
  });
  return `${[...new Set(notices)].sort().join('\n\n')}\n`;
}
