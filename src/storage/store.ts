export interface StoredFile {
  path: string;
  size: number;
  /** Epoch milliseconds. */
  modified: number;
}

export interface WriteOptions {
  /** The file counts only once `create` writes its name, so it need not outlast a power cut before that. */
  isStaged?: boolean;
}

export interface PageOptions {
  /** The `next` of the page before. */
  from?: string;
  /** Names the folders that match, in the place of the files below them. */
  isShallow?: boolean;
  most?: number;
}

export interface Page {
  files: StoredFile[];
  /** Names, not paths. */
  folders: string[];
  /** Undefined on the last page. A page before it may be empty. */
  next?: string;
}

/** The most that Blob Storage gives at once. */
export const PAGE_SIZE = 5000;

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
  write(path: string, bytes: Buffer, options?: WriteOptions): Promise<void>;
  /** Stores a local file, which is gone afterwards. */
  upload(path: string, localFile: string): Promise<void>;
  /** The name of a local file with the path's content: the file itself, or a copy at `spare`. */
  localize(path: string, spare: string): Promise<string | undefined>;
  /** Does nothing if `from` is gone. */
  move(from: string, to: string): Promise<void>;
  /** Some of the files whose paths start with a prefix, in one call. The files of one folder come in the order of their names. */
  page(prefix: string, options?: PageOptions): Promise<Page>;
  /** Every file below a folder, sorted by path. */
  list(folder: string): Promise<StoredFile[]>;
  /** The names of the folders directly in a folder, sorted. It costs as much as listing the files beside them. */
  folders(folder: string): Promise<string[]>;
  /** Does nothing if the path is gone. */
  remove(path: string): Promise<void>;
}

export async function* pagesOf(store: Store, prefix: string, options: PageOptions = {}): AsyncGenerator<Page> {
  let { from } = options;
  do {
    const page = await store.page(prefix, { ...options, from });
    yield page;
    from = page.next;
  } while (from);
}

/** Every page as one, sorted. */
export async function allOf(store: Store, prefix: string, options?: PageOptions): Promise<Page> {
  const pages: Page[] = [];
  for await (const page of pagesOf(store, prefix, options)) pages.push(page);
  const folders = new Set(pages.flatMap((page) => page.folders));
  return { files: pages.flatMap((page) => page.files).sort(byPath), folders: [...folders].sort() };
}

export async function hasFiles(store: Store, prefix: string): Promise<boolean> {
  for await (const { files } of pagesOf(store, prefix, { most: 1 })) if (files.length > 0) return true;
  return false;
}

export async function exists(store: Store, path: string): Promise<boolean> {
  return (await allOf(store, path, { isShallow: true })).files.some((file) => file.path === path);
}

function byPath(a: StoredFile, b: StoredFile): number {
  return a.path < b.path ? -1 : 1;
}
