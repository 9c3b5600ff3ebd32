/** Deflate with Huffman coding only, and no search for repeats: https://www.rfc-editor.org/rfc/rfc1951#section-3.2.7 */

import { allocate, byteAt } from './memory';

const END_OF_BLOCK = 256;
const SYMBOLS = 257;
/** So that four codes, and the bits that are left over, fit a word. */
const LONGEST_CODE = 14;
const BLOCK_BYTES = 32768;
const HEADER_BYTES = 144;

/**
 * Four histograms, summed into the first. With only one, each increment in a run of equal bytes would wait for the
 * last.
 */
const COUNTS = i32(memory.data(16 * SYMBOLS, 4));
const LENGTHS = i32(memory.data(SYMBOLS));
/** Each code with its first bit lowest, and its length in the high half. */
const CODES = i32(memory.data(4 * SYMBOLS, 4));
/** The symbols that occur, rarest first. */
const ORDER = i32(memory.data(4 * SYMBOLS, 4));
/** Scratch space for sorting them. */
const HALF_SORTED = i32(memory.data(4 * SYMBOLS, 4));
const PLACES = i32(memory.data(4 * 257, 4));
/**
 * Indexed by tree node: the leaves in that order, then the inner nodes. A node's link is first its parent, and later
 * its depth.
 */
const WEIGHTS = i32(memory.data(8 * SYMBOLS, 4));
const LINKS = i32(memory.data(8 * SYMBOLS, 4));

let out = 0;
let pending: u64 = 0;
let pendingBits = 0;

function at(list: i32, index: i32): i32 {
  return load<i32>(list + 4 * index);
}

function set(list: i32, index: i32, number: i32): void {
  store<i32>(list + 4 * index, number);
}

/** Estimates the compressed size of up to a block of bytes, without its header. */
export function deflatedBytes(start: i32, length: i32): i32 {
  findLengths(start, length);
  let bits = 0;
  for (let symbol = 0; symbol < SYMBOLS; symbol++) bits += at(COUNTS, symbol) * byteAt(LENGTHS + symbol);
  return bits >> 3;
}

/** Compresses bytes and returns the address of the result, which ends at `deflatedEnd()`. */
export function deflate(start: i32, length: i32): i32 {
  const result = allocate(2 * length + HEADER_BYTES * (length / BLOCK_BYTES + 2));
  out = result;
  pending = 0;
  pendingBits = 0;
  const end = start + length;
  do {
    const size = min(BLOCK_BYTES, end - start);
    findLengths(start, size);
    writeHeader(start + size === end);
    writeCodes(start, size);
    start += size;
  } while (start < end);
  put(0, 7);
  return result;
}

export function deflatedEnd(): i32 {
  return out;
}

function tally(list: i32, byte: i32): void {
  set(COUNTS, list * SYMBOLS + byte, at(COUNTS, list * SYMBOLS + byte) + 1);
}

function countBytes(from: i32, end: i32): void {
  memory.fill(COUNTS, 0, 16 * SYMBOLS);
  for (; from + 4 <= end; from += 4) {
    const bytes = load<u32>(from);
    tally(0, bytes & 0xff);
    tally(1, (bytes >> 8) & 0xff);
    tally(2, (bytes >> 16) & 0xff);
    tally(3, bytes >> 24);
  }
  for (; from < end; from++) tally(0, byteAt(from));
  for (let byte = 0; byte < 256; byte++) {
    const others = at(COUNTS, SYMBOLS + byte) + at(COUNTS, 2 * SYMBOLS + byte) + at(COUNTS, 3 * SYMBOLS + byte);
    set(COUNTS, byte, at(COUNTS, byte) + others);
  }
}

function findLengths(start: i32, length: i32): void {
  countBytes(start, start + length);
  set(COUNTS, END_OF_BLOCK, 1);
  // A code needs two symbols.
  if (length === 0) set(COUNTS, 0, 1);
  let used = 0;
  for (let symbol = 0; symbol < SYMBOLS; symbol++) {
    set(ORDER, used, symbol);
    used += i32(at(COUNTS, symbol) !== 0);
  }
  // A radix sort. The count in a block fits two bytes.
  sortByCountByte(ORDER, HALF_SORTED, used, 0);
  sortByCountByte(HALF_SORTED, ORDER, used, 1);
  // Counting rare symbols as less rare makes the tree less deep.
  let leastWeight = 1;
  while (buildTree(used, leastWeight) > LONGEST_CODE) leastWeight *= 2;
  memory.fill(LENGTHS, 0, SYMBOLS);
  for (let leaf = 0; leaf < used; leaf++) store<u8>(LENGTHS + at(ORDER, leaf), at(LINKS, leaf));
}

/** Copies symbols in the order of one byte of their counts. Ties keep their order. */
function sortByCountByte(from: i32, to: i32, count: i32, byte: i32): void {
  memory.fill(PLACES, 0, 4 * 257);
  for (let index = 0; index < count; index++) {
    const after = byteAt(COUNTS + 4 * at(from, index) + byte) + 1;
    set(PLACES, after, at(PLACES, after) + 1);
  }
  for (let key = 1; key < 256; key++) set(PLACES, key, at(PLACES, key) + at(PLACES, key - 1));
  for (let index = 0; index < count; index++) {
    const key = byteAt(COUNTS + 4 * at(from, index) + byte);
    const place = at(PLACES, key);
    set(to, place, at(from, index));
    set(PLACES, key, place + 1);
  }
}

/**
 * Builds the Huffman tree and returns its depth. Inner nodes are made in order of weight, so the lightest node is
 * always the next leaf or the next inner node.
 */
function buildTree(leaves: i32, leastWeight: i32): i32 {
  for (let leaf = 0; leaf < leaves; leaf++) set(WEIGHTS, leaf, max(leastWeight, at(COUNTS, at(ORDER, leaf))));
  const root = 2 * leaves - 2;
  let nextLeaf = 0;
  let nextInner = leaves;
  for (let inner = leaves; inner <= root; inner++) {
    let weight = 0;
    for (let side = 0; side < 2; side++) {
      const isLeaf = nextLeaf < leaves && (nextInner === inner || at(WEIGHTS, nextLeaf) <= at(WEIGHTS, nextInner));
      const node = isLeaf ? nextLeaf++ : nextInner++;
      weight += at(WEIGHTS, node);
      set(LINKS, node, inner);
    }
    set(WEIGHTS, inner, weight);
  }
  set(LINKS, root, 0);
  let depth = 0;
  for (let node = root - 1; node >= 0; node--) {
    set(LINKS, node, at(LINKS, at(LINKS, node)) + 1);
    depth = max(depth, at(LINKS, node));
  }
  return depth;
}

function put(bits: i32, count: i32): void {
  pending |= u64(bits) << u64(pendingBits);
  pendingBits += count;
  store<u64>(out, pending);
  out += pendingBits >> 3;
  pending >>= u64(pendingBits & 56);
  pendingBits &= 7;
}

function reversed(code: i32, length: i32): i32 {
  let bits = 0;
  for (let bit = 0; bit < length; bit++) bits = (bits << 1) | ((code >> bit) & 1);
  return bits;
}

/** Each code's length is itself written in four bits. As in zlib's blocks, there are two distances, which nothing uses. */
function writeHeader(isLast: bool): void {
  put(i32(isLast), 1);
  put(2, 2);
  put(SYMBOLS - 257, 5);
  put(1, 5);
  put(15, 4);
  // The three symbols for repeats come first, and have no code.
  for (let symbol = 0; symbol < 19; symbol++) put(symbol < 3 ? 0 : 4, 3);
  for (let symbol = 0; symbol < SYMBOLS + 2; symbol++)
    put(reversed(symbol < SYMBOLS ? byteAt(LENGTHS + symbol) : 1, 4), 4);

  let code = 0;
  for (let length = 1; length <= LONGEST_CODE; length++, code <<= 1) {
    for (let symbol = 0; symbol < SYMBOLS; symbol++) {
      if (byteAt(LENGTHS + symbol) === length) set(CODES, symbol, (length << 16) | reversed(code++, length));
    }
  }
}

function writeCodes(from: i32, length: i32): void {
  const end = from + length;
  let to = out;
  let word = pending;
  let bits = pendingBits;
  for (; from + 4 <= end; from += 4) {
    const a = at(CODES, byteAt(from));
    const b = at(CODES, byteAt(from + 1));
    const c = at(CODES, byteAt(from + 2));
    const d = at(CODES, byteAt(from + 3));
    const firstBits = (a >> 16) + (b >> 16);
    word |= (joined(a, b) | (joined(c, d) << u64(firstBits))) << u64(bits);
    bits += firstBits + (c >> 16) + (d >> 16);
    store<u64>(to, word);
    to += bits >> 3;
    word >>= u64(bits & 56);
    bits &= 7;
  }
  out = to;
  pending = word;
  pendingBits = bits;
  for (; from <= end; from++) {
    const code = at(CODES, from < end ? byteAt(from) : END_OF_BLOCK);
    put(code & 0xffff, code >> 16);
  }
}

function joined(first: i32, second: i32): u64 {
  return u64((first & 0xffff) | ((second & 0xffff) << (first >> 16)));
}
