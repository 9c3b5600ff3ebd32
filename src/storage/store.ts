export interface StoredFile {
  path: string;
  size: number;
  /** Epoch milliseconds. */
  modified: number;
}

/**
 * A lake's storage. Paths use `/`, and their first part is a container in Azure.
 * A file appears whole or not at all. Every failure is an `EnvironmentError`.
 */
export interface Store {
  /** For messages. Holds no secret. */
  readonly description: string;
  read(path: string): Promise<Buffer | undefined>;
  stream(path: string): AsyncIterable<Buffer>;
  /** Writes only if the path is free. False can also mean that an earlier try of this very call landed. */
  create(path: string, bytes: Buffer): Promise<boolean>;
  write(path: string, bytes: Buffer): Promise<void>;
  /** Stores a local file, which is gone afterwards. */
  upload(path: string, localFile: string): Promise<void>;
  /** The name of a local file with the path's content: the file itself, or a copy at `spare`. */
  localize(path: string, spare: string): Promise<string | undefined>;
  /** Does nothing if `from` is gone. */
  move(from: string, to: string): Promise<void>;
  /** Every file below a folder, sorted by path. */
  list(folder: string): Promise<StoredFile[]>;
  /** The names of the folders directly in a folder, sorted. */
  folders(folder: string): Promise<string[]>;
  /** Does nothing if the path is gone. */
  remove(path: string): Promise<void>;
}

export function byPath(a: StoredFile, b: StoredFile): number {
  return a.path < b.path ? -1 : 1;
}
