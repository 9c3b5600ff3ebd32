import assert from 'node:assert/strict';
import { test } from 'node:test';
import { constants, crc32, gunzipSync, gzipSync, inflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { gzipSync as gzipByFflate } from 'fflate';
import { Kernel } from '../../dist/src/kernel/kernel.js';
import { Shaper } from '../../dist/src/shape/shaper.js';
import { check } from '../support/arbitraries.mjs';
import { pipelineOf, range } from '../support/lake.mjs';

// Compares the kernel's gunzip with zlib's. `SEED=7 EFFORT=200 npm test -- shape/gunzip` is the long run.

const ROOM = 300_000;

/** Undefined if the kernel declines. Fails if it writes more than 64 bytes past its room. */
function byKernel(gzipped, room = ROOM) {
  const kernel = Kernel.borrow();
  const from = kernel.call.allocate(gzipped.length);
  const to = kernel.call.allocate(room + 128);
  kernel.bytes.set(gzipped, from);
  kernel.bytes.fill(0xaa, to + room + 64, to + room + 128);
  const length = kernel.call.gunzip(from, gzipped.length, to, room);
  assert.deepEqual(kernel.bytes.subarray(to + room + 64, to + room + 128), Buffer.alloc(64, 0xaa));
  const result = length < 0 ? undefined : Buffer.from(kernel.bytes.subarray(to, to + length));
  kernel.giveBack();
  return result;
}

function attempt(unpack) {
  try {
    return unpack();
  } catch {
    return undefined;
  }
}

const run = fc.tuple(
  fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 20 }),
    fc.uint8Array({ minLength: 1, maxLength: 900, size: 'max' }),
  ),
  fc.oneof(fc.nat(40), fc.nat(1000), fc.nat(40_000)),
);
const contents = fc.oneof(
  fc.array(run, { maxLength: 6 }).map((runs) => Buffer.concat(runs.map(([some, size]) => Buffer.alloc(size, some)))),
  fc.array(fc.json(), { maxLength: 60, size: 'max' }).map((texts) => Buffer.from(texts.join())),
);
const { Z_DEFAULT_STRATEGY, Z_FIXED, Z_HUFFMAN_ONLY, Z_RLE } = constants;
const packer = fc.oneof(
  fc
    .record({
      level: fc.nat(9),
      memLevel: fc.integer({ min: 1, max: 9 }),
      strategy: fc.constantFrom(Z_DEFAULT_STRATEGY, Z_FIXED, Z_HUFFMAN_ONLY, Z_RLE),
    })
    .map((options) => (bytes) => gzipSync(bytes, options)),
  fc.nat(9).map((level) => (bytes) => Buffer.from(gzipByFflate(bytes, { level, mtime: 0 }))),
);

test('the kernel unpacks what zlib and fflate pack, with every kind of block', () => {
  const property = fc.property(contents, packer, (bytes, pack) => {
    assert.ok(byKernel(pack(bytes), bytes.length)?.equals(bytes));
    if (bytes.length > 0) assert.equal(byKernel(pack(bytes), bytes.length - 1), undefined);
  });
  check(property, 200);
});

test('the checksum is right at every length, and codes may have fifteen bits', () => {
  const noise = Buffer.from(range(0, 700).map((n) => (n * n * 31) % 251));
  for (let length = 0; length <= noise.length; length++)
    assert.deepEqual(byKernel(gzipSync(noise.subarray(0, length))), noise.subarray(0, length));
  const fibonacci = range(0, 18).reduce((counts) => [...counts, counts.at(-1) + counts.at(-2) + 1], [1, 2]);
  const skewed = Buffer.concat(fibonacci.map((count, byte) => Buffer.alloc(count, byte)));
  assert.ok(byKernel(gzipSync(skewed, { strategy: Z_HUFFMAN_ONLY, memLevel: 9 })).equals(skewed));
});

test('a header may have extra fields, a name and a comment', () => {
  const plain = gzipSync('{"n":1}');
  const fields = Buffer.from('\x03\0a\0bname.json\0a comment\0');
  const gzipped = Buffer.concat([plain.subarray(0, 10), fields, plain.subarray(10)]);
  gzipped[3] = 4 | 8 | 16;
  assert.deepEqual(byKernel(gzipped), gunzipSync(gzipped));
  for (let length = 0; length < gzipped.length; length++)
    assert.equal(byKernel(gzipped.subarray(0, length)), undefined);
});

test('damaged data is taken only if zlib takes it, and gives the same bytes', () => {
  let taken = 0;
  // Most flips go to the first bytes, where the block's tables are.
  const flips = fc.array(fc.oneof(fc.nat(700), fc.nat()), { minLength: 20, maxLength: 20 });
  const property = fc.property(contents, packer, flips, (bytes, pack, bits) => {
    const sound = pack(bytes);
    for (const bit of bits) {
      const gzipped = Buffer.from(sound);
      gzipped[2 + ((bit >> 3) % (gzipped.length - 2))] ^= 1 << (bit & 7);
      const variants = [gzipped];
      // With a trailer that fits the damage, the checksum hides no mistake in unpacking.
      const changed = attempt(() => inflateRawSync(gzipped.subarray(10, -8)));
      if (changed) {
        const trailer = Buffer.from(Uint32Array.of(crc32(changed), changed.length).buffer);
        variants.push(Buffer.concat([gzipped.subarray(0, -8), trailer]));
      }
      for (const variant of variants) {
        const result = byKernel(variant, bytes.length + 300);
        if (!result) continue;
        assert.ok(result.equals(gunzipSync(variant)));
        taken++;
      }
    }
  });
  check(property, 60);
  assert.ok(taken > 60, `only ${taken} were taken`);
});

test('a part ends when its bodies have unpacked to its limit, however small they were', () => {
  const body = gzipSync(JSON.stringify({ text: 'x'.repeat(99_989) }));
  const shaper = new Shaper(pipelineOf({}).shape);
  const taken = shaper.addMessages(Array(50).fill(body), Int32Array.from(range(0, 50)), 250_000);
  assert.deepEqual([taken, shaper.count, shaper.fastPathRows, shaper.bytes], [3, 3, 3, 300_000]);
});
