/**
 * Helpers that step over JSON tokens in UTF-8. Each takes an index, and returns the index after what it read. `UNKNOWN`
 * means that something else was there. It passes through later calls, so a chain needs only one check.
 */

export const UNKNOWN = -1;

export function pastBlanks(bytes: Buffer, start: number): number {
  let at = start;
  for (; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    if (byte > 0x20 || (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09)) break;
  }
  return at;
}

/** Reads one punctuation byte, such as a colon, and the white space around it. */
export function pastMark(bytes: Buffer, start: number, mark: number): number {
  if (start === UNKNOWN) return UNKNOWN;
  const at = pastBlanks(bytes, start);
  return at < bytes.length && bytes[at] === mark ? pastBlanks(bytes, at + 1) : UNKNOWN;
}

export function pastWord(bytes: Buffer, start: number, word: Buffer): number {
  const { length } = word;
  if (start === UNKNOWN || start + length > bytes.length) return UNKNOWN;
  for (let index = 0; index < length; index++) if (bytes[start + index] !== word[index]) return UNKNOWN;
  return start + length;
}

/** Reads a string that has no escapes. */
export function pastPlainString(bytes: Buffer, start: number): number {
  if (start === UNKNOWN || bytes[start] !== 0x22) return UNKNOWN;
  for (let at = start + 1; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    if (byte === 0x22) return at + 1;
    if (byte === 0x5c || byte < 0x20) break;
  }
  return UNKNOWN;
}

export function quoted(key: string): Buffer {
  return Buffer.from(JSON.stringify(key));
}
