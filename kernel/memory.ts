/** A bump allocator: memory is handed out from one end, and freed all at once. */

const PAGE = 65536;
const LEAST_GROWTH_PAGES = 384;
/** Loads of sixteen bytes may reach this far past what they need. */
const SLACK = 64;

/** 2 GB, since addresses are signed 32-bit integers. */
const MOST_PAGES = 32768;

export let top: i32 = 0;
let end: i32 = 0;

export function clear(): void {
  top = (i32(__heap_base) + 15) & ~15;
}

/** Makes room after `top` without taking it. */
export function reserve(bytes: i32): i32 {
  if (bytes > end - top) grow(bytes);
  return top;
}

function grow(bytes: i32): void {
  const missing = i32((i64(top) + bytes + SLACK) / PAGE) + 1 - memory.size();
  // Pages cost nothing until they are used, and each growth makes JavaScript collect its garbage.
  if (missing > 0 && memory.grow(max(missing, max(LEAST_GROWTH_PAGES, memory.size() >> 1))) < 0) unreachable();
  if (memory.size() >= MOST_PAGES) unreachable();
  end = memory.size() * PAGE - SLACK;
}

export function allocate(bytes: i32): i32 {
  const start = reserve(bytes);
  top = (start + bytes + 7) & ~7;
  return start;
}

export function allocateZeros(bytes: i32): i32 {
  const start = allocate(bytes);
  memory.fill(start, 0, bytes);
  return start;
}

/** Frees everything from an address on. */
export function freeFrom(address: i32): void {
  top = address;
}

export function byteAt(at: i32): i32 {
  return load<u8>(at);
}

/** Faster than `memory.copy` for a few bytes. It may write up to sixteen more. */
export function copy(to: i32, from: i32, length: i32): void {
  v128.store(to, v128.load(from));
  for (let at = 16; at < length; at += 16) v128.store(to + at, v128.load(from + at));
}

export function areSameBytes(a: i32, b: i32, length: i32): bool {
  if (length > 16) return sharedBytes(a, b, length) === length;
  return ctz(~i8x16.bitmask(i8x16.eq(v128.load(a), v128.load(b)))) >= length;
}

/** The offset of the first byte that differs, or `length`. */
export function sharedBytes(a: i32, b: i32, length: i32): i32 {
  for (let at = 0; at < length; at += 16) {
    const differing = i8x16.bitmask(i8x16.ne(v128.load(a + at), v128.load(b + at)));
    if (differing !== 0) return min(length, at + ctz(differing));
  }
  return length;
}

export function hashWord(word: u64): u64 {
  const mixed = (word ^ (word >> 32)) * 0x9e3779b97f4a7c15;
  return mixed ^ (mixed >> 29);
}

export function hashBytes(start: i32, length: i32): i32 {
  let hash = u64(length);
  let at = 0;
  for (; at + 8 <= length; at += 8) hash = (rotl<u64>(hash, 23) ^ load<u64>(start + at)) * 0x9e3779b97f4a7c15;
  const rest = load<u64>(start + at) & ((u64(1) << u64(8 * (length - at))) - 1);
  return i32(hashWord(rotl<u64>(hash, 23) ^ rest) >> 32);
}
