import { constants, gzipSync } from 'node:zlib';
import { compressSync } from 'snappy';

/** Parquet's numbers for the codecs that every reader has. A column's pages share one. */
const [UNCOMPRESSED, SNAPPY, GZIP] = [0, 1, 2];

/** Below this, Huffman's tables cost more than they save. */
const LEAST_HUFFMAN_BYTES = 4096;
const SAMPLE_BYTES = 4096;

/**
 * Snappy is quick, but finds only repeats. Ids in hexadecimal, and numbers with idle high bytes, have none, and halve with
 * Huffman's code alone: gzip with its search for repeats turned off, which is some five times as fast as gzip. A sample
 * of the largest page decides.
 */
export function compressPages(pages: readonly Buffer[]): { codec: number; packed: Buffer[] } {
  const largest = pages.reduce((a, b) => (b.length > a.length ? b : a));
  const packed = pages.map((page) => compressSync(page));
  const bySnappy = sizeOf(packed);
  const all = sizeOf(pages);
  if (largest.length >= LEAST_HUFFMAN_BYTES) {
    const others = all - largest.length;
    const byHuffman = largest.length * entropyOf(largest) + others;
    if (byHuffman < 0.8 * bySnappy) {
      const options = { strategy: constants.Z_HUFFMAN_ONLY, memLevel: 9, chunkSize: 64 + largest.length };
      return { codec: GZIP, packed: pages.map((page) => gzipSync(page, options)) };
    }
  }
  return bySnappy < all
    ? { codec: SNAPPY, packed }
    : { codec: UNCOMPRESSED, packed: pages.map((page) => Buffer.from(page)) };
}

function sizeOf(pages: readonly Buffer[]): number {
  return pages.reduce((bytes, page) => bytes + page.length, 0);
}

/** The share of its size that Huffman's code would leave of a page, by a sample from its middle. */
function entropyOf(page: Buffer): number {
  const counts = new Int32Array(256);
  const start = (page.length - SAMPLE_BYTES) >> 1;
  for (let at = start; at < start + SAMPLE_BYTES; at++) (counts[page[at] as number] as number)++;
  let bits = 0;
  for (const count of counts) if (count > 0) bits += count * Math.max(1, Math.log2(SAMPLE_BYTES / count));
  return bits / (8 * SAMPLE_BYTES);
}
