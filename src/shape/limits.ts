const MB = 1 << 20;

/** What Silt refuses, so that one input cannot take an instance down. `docs/limits.md` lists these. */
export const LIMITS = {
  nesting: 256,
  recordBytes: 32 * MB,
  unpackedEventBytes: 64 * MB,
  unpackedFileBytes: 64 * 1024 * MB,
};

/** A value up to this size is parsed whole; a larger array, or a larger document around the records, is streamed. */
export const WHOLE_VALUE_BYTES = 4 * MB;

export function sizeText(bytes: number): string {
  return bytes >= 1024 * MB ? `${bytes / 1024 / MB} GB` : `${bytes / MB} MB`;
}
