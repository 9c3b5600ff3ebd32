import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { Kernel } from '../../dist/src/kernel/kernel.js';
import { gzipped } from '../../dist/src/parquet/compress.js';
import { check } from '../support/arbitraries.mjs';
import { range } from '../support/lake.mjs';

function packed(bytes) {
  const kernel = Kernel.borrow();
  const start = kernel.call.allocate(bytes.length);
  kernel.bytes.set(bytes, start);
  const result = gzipped(kernel, { start, length: bytes.length });
  kernel.giveBack();
  assert.ok(gunzipSync(result).equals(bytes));
  return result;
}

test('zlib reads what the kernel has deflated, in one block or several', () => {
  const run = fc.tuple(
    fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' }),
    fc.oneof(fc.nat(9), fc.nat(40_000)),
  );
  const property = fc.property(fc.array(run, { maxLength: 6 }), (runs) => {
    packed(Buffer.concat(runs.map(([pattern, length]) => Buffer.alloc(length, pattern))));
  });
  check(property, 200);
});

test('counts that would make the deepest tree, and a block’s exact size, are no obstacle', () => {
  const counts = [1, 2];
  for (const index of range(2, 20)) counts.push(counts[index - 1] + counts[index - 2]);
  packed(Buffer.concat(counts.map((count, byte) => Buffer.alloc(count, byte))));
  for (const length of [0, 1, 32_767, 32_768, 32_769, 65_536]) packed(Buffer.alloc(length, 'abc'));
});

test('hexadecimal takes little over half its size', () => {
  assert.ok(packed(Buffer.alloc(100_000, '0123456789abcdef')).length < 52_000);
});
