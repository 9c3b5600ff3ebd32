// `npm run bench:peers`: Polars, DuckDB and delta-rs need Python 3.10 or later; Spark also needs Java 17 and Maven.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { environmentFor, pythonWith } from '../../scripts/python.mjs';

const requirements = join(import.meta.dirname, 'requirements.txt');
pythonWith(requirements);
const { folder } = environmentFor(requirements);
const options = [`-DoutputDirectory=${join(folder, 'jars')}`, `-DmarkersDirectory=${join(folder, 'markers')}`];
const { status } = spawnSync(
  'mvn',
  ['-q', '-f', join(import.meta.dirname, 'pom.xml'), 'dependency:copy-dependencies', ...options],
  {
    stdio: 'inherit',
  },
);
console.log(
  status === 0
    ? 'Installed Polars, DuckDB, delta-rs and Spark.'
    : 'Installed Polars, DuckDB and delta-rs. Spark is left out, since Maven did not run.',
);
