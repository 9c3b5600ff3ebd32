// Compiles kernel/ to WebAssembly. That takes seconds, so the result is kept for as long as its source stays the same.
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';

const OPTIONS = ['-O3', '--runtime', 'stub', '--enable', 'simd', '--use', 'abort=', '--noAssert'];
/** In instructions. */
const MOST_INLINED = 130;

export async function buildKernel(output) {
  const sources = [...readdirSync('kernel').map((name) => `kernel/${name}`), 'src/kernel/codes.ts'];
  const hash = createHash('sha256');
  for (const file of [...sources, 'scripts/build-kernel.mjs', 'node_modules/assemblyscript/package.json'])
    hash.update(readFileSync(file));
  const kept = `node_modules/.cache/silt/${hash.update(OPTIONS.join()).digest('hex').slice(0, 16)}.wasm`;
  if (!existsSync(kept)) {
    mkdirSync('node_modules/.cache/silt', { recursive: true });
    const compiled = `${kept}.first.wasm`;
    const { default: compiler } = await import('assemblyscript/asc');
    const { error } = await compiler.main(['kernel/index.ts', '--outFile', compiled, ...OPTIONS], {
      stderr: process.stderr,
    });
    if (error) process.exit(1);
    writeFileSync(kept, await inlined(readFileSync(compiled)));
  }
  copyFileSync(kept, output);
}

/** Node's engine inlines nothing in WebAssembly, and the compiler alone leaves a dozen calls for each value. */
async function inlined(bytes) {
  const { default: binaryen } = await import('assemblyscript/binaryen');
  const module = binaryen.readBinary(bytes);
  const { SIMD128, BulkMemory, BulkMemoryOpt, SignExt, NontrappingFPToInt, MutableGlobals } = binaryen.Features;
  module.setFeatures(SIMD128 | BulkMemory | BulkMemoryOpt | SignExt | NontrappingFPToInt | MutableGlobals);
  binaryen.setAlwaysInlineMaxSize(MOST_INLINED);
  binaryen.setAllowInliningFunctionsWithLoops(true);
  module.runPasses(['inlining-optimizing']);
  return module.emitBinary();
}
