// Compiles kernel/ to WebAssembly. That takes seconds, so the result is kept for as long as its source stays the same.
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';

// Binaryen optimizes it afterwards. The names stay, for profiles. Warning 112 takes a vector in any signature for one that JavaScript sees.
const OPTIONS = [
  '--debug',
  '--runtime',
  'stub',
  '--enable',
  'simd',
  '--use',
  'abort=',
  '--noAssert',
  '--disableWarning',
  '112',
];
/** In instructions. */
const MOST_INLINED = 1200;
/** Functions that are rarely called, or do enough to be worth a call. Nearly all others are inlined. */
const APART = {
  csv: ['copyQuoted', 'hasKnownTraits', 'splitRow', 'storeRow'],
  declared: ['isAccepted', 'isWithin'],
  deflate: ['findLengths', 'put'],
  dictionary: ['buildDictionary'],
  document: ['addToTrail', 'readAround', 'readList', 'readItem', 'readMember', 'readRecord', 'readToward'],
  encoding: ['asUtf8', 'fromUtf16'],
  envelope: ['pastSchema'],
  gzip: ['gunzip'],
  'huffman-table': ['buildTable'],
  inflate: ['listMeanings', 'readSymbols'],
  memory: ['grow'],
  numbers: ['nearestDouble', 'parseDecimal'],
  pages: ['findBounds', 'writePlain'],
  path: ['addChild', 'childOf', 'grow', 'renewRoom', 'takeBack'],
  record: ['readArray', 'readKey', 'readByRole', 'readMembers', 'readPacked', 'readPair', 'readValue'],
  spelling: ['spell', 'spellEntries', 'spellString', 'spellValue', 'spellWord'],
  times: ['parseTimestamp'],
  tokens: ['pastCharacter', 'pastSomeBlanks', 'readEscape', 'readEscaped'],
};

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
    writeFileSync(kept, await optimized(readFileSync(compiled)));
  }
  copyFileSync(kept, output);
}

/** Node's engine inlines nothing in WebAssembly, and the compiler alone leaves a dozen calls for each value. */
async function optimized(bytes) {
  const { default: binaryen } = await import('assemblyscript/binaryen');
  const module = binaryen.readBinary(bytes);
  const { SIMD128, BulkMemory, BulkMemoryOpt, SignExt, NontrappingFPToInt, MutableGlobals } = binaryen.Features;
  module.setFeatures(SIMD128 | BulkMemory | BulkMemoryOpt | SignExt | NontrappingFPToInt | MutableGlobals);
  for (const name of Object.entries(APART).flatMap(([file, names]) => names.map((own) => `kernel/${file}/${own}`))) {
    if (!module.getFunction(name)) throw new Error(`The kernel has no function ${name}. Correct APART.`);
    binaryen.setPassArgument('no-inline', name);
    module.runPasses(['no-inline']);
  }
  binaryen.setOptimizeLevel(3);
  binaryen.setShrinkLevel(0);
  binaryen.setDebugInfo(true);
  binaryen.setAlwaysInlineMaxSize(MOST_INLINED);
  binaryen.setAllowInliningFunctionsWithLoops(true);
  module.optimize();
  return module.emitBinary();
}
