/** Parquet's PLAIN encoding. Each encoder finds its values' bounds on the way. */

/**
 * A value as Parquet stores it: microseconds for a timestamp, days for a date, the unscaled integer for a decimal.
 * Integers are numbers where that is exact, and bigints elsewhere.
 */
export type Cell = string | number | bigint | boolean;

export interface Encoded {
  end: number;
  min?: Cell;
  max?: Cell;
}

export interface Encoder {
  mostBytes(values: readonly Cell[]): number;
  write(values: readonly Cell[], page: Buffer, start: number): Encoded;
}

const viewOf = (page: Buffer): DataView => new DataView(page.buffer, page.byteOffset, page.length);

function withBounds(values: readonly (number | bigint)[], end: number): Encoded {
  let min = values[0] as number | bigint;
  let max = min;
  for (let index = 1; index < values.length; index++) {
    const value = values[index] as number | bigint;
    if (value < min) min = value;
    else if (value > max) max = value;
  }
  return { end, min, max };
}

export const BOOLEAN: Encoder = {
  mostBytes: (values) => Math.ceil(values.length / 8),
  write(values, page, start) {
    const end = start + Math.ceil(values.length / 8);
    page.fill(0, start, end);
    for (let index = 0; index < values.length; index++) if (values[index]) setBit(page, start, index);
    return { end };
  },
};

export function setBit(page: Buffer, start: number, bit: number): void {
  const at = start + (bit >> 3);
  page[at] = (page[at] as number) | (1 << (bit & 7));
}

export const INT32: Encoder = {
  mostBytes: (values) => 4 * values.length,
  write(values, page, start) {
    for (let index = 0; index < values.length; index++) page.writeInt32LE(Number(values[index]), start + 4 * index);
    return withBounds(values as number[], start + 4 * values.length);
  },
};

export const INT64: Encoder = {
  mostBytes: (values) => 8 * values.length,
  write(values, page, start) {
    const view = viewOf(page);
    for (let index = 0, at = start; index < values.length; index++, at += 8) {
      const value = values[index] as number | bigint;
      if (typeof value === 'bigint') view.setBigInt64(at, value, true);
      else {
        view.setInt32(at, value | 0, true);
        view.setInt32(at + 4, Math.floor(value / 2 ** 32), true);
      }
    }
    return withBounds(values as number[], start + 8 * values.length);
  },
};

/** Big-endian, as a fixed-length decimal is. */
export const INT128: Encoder = {
  mostBytes: (values) => 16 * values.length,
  write(values, page, start) {
    const view = viewOf(page);
    for (let index = 0, at = start; index < values.length; index++, at += 16) {
      const value = BigInt(values[index] as bigint);
      view.setBigInt64(at, value >> 64n);
      view.setBigInt64(at + 8, value);
    }
    return withBounds(values as bigint[], start + 16 * values.length);
  },
};

export const DOUBLE: Encoder = {
  mostBytes: (values) => 8 * values.length,
  write(values, page, start) {
    const view = viewOf(page);
    for (let index = 0; index < values.length; index++)
      view.setFloat64(start + 8 * index, values[index] as number, true);
    // Readers differ on where NaN sorts, so no bounds would be right for all.
    if (values.includes(Number.NaN)) return { end: start + 8 * values.length };
    const encoded = withBounds(values as number[], start + 8 * values.length);
    // Some readers sort -0 before 0.
    return { ...encoded, min: encoded.min === 0 ? -0 : encoded.min, max: encoded.max === 0 ? 0 : encoded.max };
  },
};

/** Up to this length, a loop copies ASCII faster than a call into Node does. */
const SHORT_TEXT = 32;

export const TEXT: Encoder = {
  mostBytes(values) {
    let bytes = 0;
    for (const text of values as string[])
      bytes += 4 + (text.length <= 8 * SHORT_TEXT ? 3 * text.length : Buffer.byteLength(text));
    return bytes;
  },
  write(values, page, start) {
    const view = viewOf(page);
    let at = start;
    let lowest = 0;
    let highest = 0;
    let lowestAt = start;
    let highestAt = start;
    for (let index = 0; index < values.length; index++) {
      const length = writeText(values[index] as string, page, at + 4);
      view.setInt32(at, length, true);
      // By bytes, since JavaScript orders strings by UTF-16 and readers by UTF-8.
      if (compareTexts(page, view, at, lowestAt) < 0) {
        lowest = index;
        lowestAt = at;
      } else if (compareTexts(page, view, at, highestAt) > 0) {
        highest = index;
        highestAt = at;
      }
      at += 4 + length;
    }
    return { end: at, min: values[lowest], max: values[highest] };
  },
};

function writeText(text: string, page: Buffer, at: number): number {
  const { length } = text;
  if (length > SHORT_TEXT) return page.write(text, at);
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    if (code >= 0x80) return page.write(text, at);
    page[at + index] = code;
  }
  return length;
}

function compareTexts(page: Buffer, view: DataView, a: number, b: number): number {
  const lengthA = view.getInt32(a, true);
  const lengthB = view.getInt32(b, true);
  const end = 4 + Math.min(lengthA, lengthB);
  for (let offset = 4; offset < end; offset++) {
    const difference = (page[a + offset] as number) - (page[b + offset] as number);
    if (difference !== 0) return difference;
  }
  return lengthA - lengthB;
}
