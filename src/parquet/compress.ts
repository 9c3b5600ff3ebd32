/**
 * Chooses a codec for a column's pages, and compresses them:
 * https://github.com/apache/parquet-format/blob/master/Compression.md
 */

import { crc32 } from 'node:zlib';
import { compressSync } from 'snappy';
import type { Kernel } from '../kernel/kernel';

/** A page's body in a kernel's memory. */
export interface Page {
  start: number;
  length: number;
}

interface Compressed {
  codec: number;
  compressed: Buffer[];
}

/** Parquet's numbers for the codecs that every reader has. A column's pages share one. */
const [UNCOMPRESSED, SNAPPY, GZIP] = [0, 1, 2];
/** RFC 1952: deflate, with no name and no time, from an unknown system. */
const GZIP_HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff]);

/** A smaller column, such as one with a single value, is not worth a call to a codec. */
const LEAST_BYTES = 64;
/** In a smaller page than this, Huffman's tables cost more than they save. */
const SAMPLE_BYTES = 4096;
/** Gzip is slower to write and read, so it is used only if its output is below this fraction of Snappy's. */
const WORTH_HUFFMAN = 0.75;

/**
 * Snappy is fast, but only removes repeats. Hexadecimal ids and numbers with unused high bytes have no repeats, yet
 * halve under Huffman coding alone, which is gzip without the search for repeats. A sample from the middle of the
 * largest page decides between the two.
 */
export function compressPages(kernel: Kernel, pages: readonly Page[]): Compressed {
  const bytesOf = ({ start, length }: Page): Buffer => kernel.bytes.subarray(start, start + length);
  const largest = pages.reduce((a, b) => (b.length > a.length ? b : a));
  const totalBytes = sizeOf(pages);
  const uncompressed = (): Compressed => ({
    codec: UNCOMPRESSED,
    compressed: pages.map((page) => Buffer.from(bytesOf(page))),
  });
  if (totalBytes < LEAST_BYTES) return uncompressed();
  const sample = largest.start + ((largest.length - SAMPLE_BYTES) >> 1);
  const huffmanRatio =
    largest.length < SAMPLE_BYTES ? 1 : kernel.call.deflatedBytes(sample, SAMPLE_BYTES) / SAMPLE_BYTES;
  const huffmanBytes = totalBytes - largest.length * (1 - huffmanRatio);
  // If one page is nearly the whole column, trying Snappy on a sample of it can spare compressing the rest.
  const hasDominantPage = largest.length > 0.9 * totalBytes && largest.length > 16 * SAMPLE_BYTES;
  const middle = { start: sample, length: 4 * SAMPLE_BYTES };
  const isHuffmanClearlyBest =
    hasDominantPage &&
    huffmanBytes / totalBytes < (WORTH_HUFFMAN * compressSync(bytesOf(middle)).length) / middle.length;
  const compressed = isHuffmanClearlyBest ? [] : pages.map((page) => compressSync(bytesOf(page)));
  if (isHuffmanClearlyBest || (huffmanBytes < WORTH_HUFFMAN * sizeOf(compressed) && huffmanBytes < totalBytes))
    return { codec: GZIP, compressed: pages.map((page) => gzipped(kernel, page)) };
  if (sizeOf(compressed) < totalBytes) return { codec: SNAPPY, compressed };
  return uncompressed();
}

export function sizeOf(pages: readonly { length: number }[]): number {
  return pages.reduce((bytes, page) => bytes + page.length, 0);
}

export function gzipped(kernel: Kernel, { start, length }: Page): Buffer {
  const deflated = kernel.call.deflate(start, length);
  const { bytes } = kernel;
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(crc32(bytes.subarray(start, start + length)));
  trailer.writeUInt32LE(length, 4);
  return Buffer.concat([GZIP_HEADER, bytes.subarray(deflated, kernel.call.deflatedEnd()), trailer]);
}
