/**
 * The text between two values of an object, such as `, "name": `, is nearly always the same as in the last record. One
 * comparison then stands for reading its comma, blanks, key and colon.
 */

const LONGEST = 32;

/** A gap as it was last seen after some member, or at the start of some object. */
export class Gap {
  /** Room for `LONGEST` bytes. */
  text0: u64;
  text1: u64;
  text2: u64;
  text3: u64;
  /** 0 if no gap is known. */
  length: i32;
  /** The path of the key in it. */
  path: i32;
}

export function gapAt(address: i32): Gap {
  return changetype<Gap>(address);
}

export function isGapAt(at: i32, gap: Gap): bool {
  const text = changetype<i32>(gap);
  const first = i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(text)));
  const second = i8x16.bitmask(i8x16.eq(v128.load(at, 16), v128.load(text, 16)));
  // With a length of 0 the comparison wraps, and fails.
  return u32(gap.length - 1) < u32(ctz(~(first | (second << 16))));
}

export function rememberGap(gap: Gap, start: i32, end: i32, path: i32): void {
  v128.store(changetype<i32>(gap), v128.load(start));
  v128.store(changetype<i32>(gap), v128.load(start, 16), 16);
  gap.length = end - start <= LONGEST ? end - start : 0;
  gap.path = path;
}
