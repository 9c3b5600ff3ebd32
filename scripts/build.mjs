// Compiles the source, the kernel, and the pipeline file's JSON Schema, into dist/.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildKernel } from './build-kernel.mjs';

const require = createRequire(import.meta.url);
process.chdir(fileURLToPath(new URL('..', import.meta.url)));

rmSync('dist', { recursive: true, force: true });
try {
  execFileSync(process.execPath, [join(dirname(require.resolve('typescript/package.json')), 'bin/tsc')], {
    stdio: ['ignore', 2, 2],
  });
} catch {
  process.exit(1);
}

const Ajv = require('ajv').default;
const standalone = require('ajv/dist/standalone').default;
const ajv = new Ajv({
  allErrors: true,
  verbose: true,
  strictTypes: false,
  allowUnionTypes: true,
  code: { source: true },
});
ajv.addSchema(JSON.parse(readFileSync('pipeline.schema.json', 'utf8')), 'pipeline');
writeFileSync('dist/src/pipeline/validate.js', standalone(ajv, { validate: 'pipeline' }));
chmodSync('dist/src/cli/main.js', 0o755);
await buildKernel('dist/src/kernel/kernel.wasm');
