// Compiles kernel/ to WebAssembly. That takes seconds, so the result is kept for as long as its source stays the same.
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';

const OPTIONS = ['-O3', '--runtime', 'stub', '--enable', 'simd', '--use', 'abort=', '--noAssert'];

export async function buildKernel(output) {
  const sources = [...readdirSync('kernel').map((name) => `kernel/${name}`), 'src/kernel/codes.ts'];
  const hash = createHash('sha256');
  for (const file of [...sources, 'node_modules/assemblyscript/package.json']) hash.update(readFileSync(file));
  const kept = `node_modules/.cache/silt/${hash.update(OPTIONS.join()).digest('hex').slice(0, 16)}.wasm`;
  if (!existsSync(kept)) {
    mkdirSync('node_modules/.cache/silt', { recursive: true });
    const { default: compiler } = await import('assemblyscript/asc');
    const { error } = await compiler.main(['kernel/index.ts', '--outFile', kept, ...OPTIONS], {
      stderr: process.stderr,
    });
    if (error) process.exit(1);
  }
  copyFileSync(kept, output);
}
