/** SIMD constants. V8 rebuilds a constant vector at each use, so loading it from memory is faster. */

const REPEATED_BYTES = i32(
  memory.data<u64>(
    [
      0x2222222222222222, 0x2222222222222222, 0x5c5c5c5c5c5c5c5c, 0x5c5c5c5c5c5c5c5c, 0x2020202020202020,
      0x2020202020202020, 0x3030303030303030, 0x3030303030303030, 0x0909090909090909, 0x0909090909090909,
    ],
    16,
  ),
);
const NUMBERED = i32(memory.data<u8>([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15], 16));
const WEIGHTS = i32(
  memory.data<u16>(
    [
      2561, 2561, 2561, 2561, 2561, 2561, 2561, 2561, 100, 1, 100, 1, 100, 1, 100, 1, 10000, 1, 10000, 1, 10000, 1,
      10000, 1,
    ],
    16,
  ),
);

export function quotes(): v128 {
  return v128.load(REPEATED_BYTES);
}

export function backslashes(): v128 {
  return v128.load(REPEATED_BYTES + 16);
}

export function spaces(): v128 {
  return v128.load(REPEATED_BYTES + 32);
}

/** The character '0' in every lane. */
export function zeros(): v128 {
  return v128.load(REPEATED_BYTES + 48);
}

/** The number 9 in every lane. */
function nines(): v128 {
  return v128.load(REPEATED_BYTES + 64);
}

export function areDigits(bytes: v128): v128 {
  return i8x16.le_u(i8x16.sub(bytes, zeros()), nines());
}

export function laneNumbers(): v128 {
  return v128.load(NUMBERED);
}

/** The number whose sixteen digits are a vector's bytes. Neighbours are joined into twos, fours and eights. */
export function joinDigits(digits: v128): i64 {
  // Multiplying a pair by 2561 (10 * 256 + 1) leaves 10 * its first digit + its second digit in the high byte.
  const twos = i16x8.shr_u(i16x8.mul(digits, v128.load(WEIGHTS)), 8);
  const fours = i32x4.dot_i16x8_s(twos, v128.load(WEIGHTS + 16));
  const eights = i32x4.dot_i16x8_s(i16x8.narrow_i32x4_u(fours, fours), v128.load(WEIGHTS + 32));
  return i64(i32x4.extract_lane(eights, 0)) * 100000000 + i64(i32x4.extract_lane(eights, 1));
}
