/**
 * The text between two values of an object, such as `, "name": `, is nearly always the same as in the last record. One
 * comparison then stands for reading its comma, blanks, key and colon.
 */

const LONGEST = 32;

/** A key with the punctuation and blanks around it, as last seen after some member or at the start of some object. */
export class KeyText {
  /** Room for `LONGEST` bytes. */
  text0: u64;
  text1: u64;
  text2: u64;
  text3: u64;
  /** 0 if none is known. */
  length: i32;
  /** The path of the key in it. */
  path: i32;
}

export function keyTextAt(address: i32): KeyText {
  return changetype<KeyText>(address);
}

export function isKeyTextAt(at: i32, known: KeyText): bool {
  const text = changetype<i32>(known);
  const first = i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(text)));
  const second = i8x16.bitmask(i8x16.eq(v128.load(at, 16), v128.load(text, 16)));
  // With a length of 0 the comparison wraps, and fails.
  return u32(known.length - 1) < u32(ctz(~(first | (second << 16))));
}

export function rememberKeyText(known: KeyText, start: i32, end: i32, path: i32): void {
  v128.store(changetype<i32>(known), v128.load(start));
  v128.store(changetype<i32>(known), v128.load(start, 16), 16);
  known.length = end - start <= LONGEST ? end - start : 0;
  known.path = path;
}
