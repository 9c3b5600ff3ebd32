import { constants, gzipSync } from 'node:zlib';
import { compressSync } from 'snappy';

/** Parquet's numbers for the codecs that every reader has. A column's pages share one. */
const [UNCOMPRESSED, SNAPPY, GZIP] = [0, 1, 2];

/** In a smaller page than this, Huffman's tables cost more than they save. */
const SAMPLE_BYTES = 4096;

/**
 * Snappy is quick, but finds only repeats. Ids in hexadecimal, and numbers with idle high bytes, have none, and halve with
 * Huffman's code alone: gzip with its search for repeats turned off. A sample of the largest page decides.
 */
export function compressPages(pages: readonly Buffer[]): { codec: number; packed: Buffer[] } {
  const largest = pages.reduce((a, b) => (b.length > a.length ? b : a));
  const all = sizeOf(pages);
  const byHuffman = largest.length < SAMPLE_BYTES ? all : all - largest.length * (1 - entropyOf(largest));
  const middle = largest.subarray(largest.length >> 1).subarray(0, 4 * SAMPLE_BYTES);
  // Where the largest page is all but the whole, a part of it spares trying Snappy on the rest.
  const isPlain = largest.length > 0.9 * all && largest.length > 16 * SAMPLE_BYTES;
  const isClear = isPlain && byHuffman / all < (0.7 * compressSync(middle).length) / middle.length;
  const packed = isClear ? [] : pages.map((page) => compressSync(page));
  if (isClear || (byHuffman < 0.8 * sizeOf(packed) && byHuffman < all)) {
    const options = { strategy: constants.Z_HUFFMAN_ONLY, memLevel: 9, chunkSize: 64 + largest.length };
    return { codec: GZIP, packed: pages.map((page) => gzipSync(page, options)) };
  }
  if (sizeOf(packed) < all) return { codec: SNAPPY, packed };
  return { codec: UNCOMPRESSED, packed: pages.map((page) => Buffer.from(page)) };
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
