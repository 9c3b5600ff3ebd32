import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';

function findRoot(folder: string): string {
  return existsSync(join(folder, 'pipeline.schema.json')) || dirname(folder) === folder
    ? folder
    : findRoot(dirname(folder));
}

/** Where Silt's own files are: a checkout, an installed package, or a function app's root. */
export const PACKAGE_ROOT: string = findRoot(__dirname);
