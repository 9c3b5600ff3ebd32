import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { listAll, PAGE_SIZE } from '../../dist/src/storage/store.js';

export const METHODS = ['read', 'create', 'write', 'upload', 'localize', 'page', 'list', 'folders', 'remove'];
/** Of each log, the bytes of only so many commits and checkpoints are kept. Reading an older one is an error. */
const KEPT = { '.json': 4000, '.checkpoint.parquet': 4 };

/** A store in memory for millions of files, most of which have only a name and a time. */
export class AgeStore {
  description = 'memory';
  /** The content of each table's simulated data files, by its root. */
  standIns = new Map();
  #now;
  /** For each folder: when each file was written, and the names in order. */
  #folders = new Map();
  #contents = new Map();
  #recent = new Map();

  constructor(now) {
    this.#now = now;
  }

  count(isWanted) {
    return [...this.#folders].reduce((sum, [path, { times }]) => sum + (isWanted(path) ? times.size : 0), 0);
  }

  /** Makes a file with no content of its own. */
  touch(path) {
    const [folder, name] = this.#place(path);
    // A copy, so that the name does not hold on to the strings that it was cut from.
    folder.times.set(Buffer.from(name).toString(), this.#now());
    folder.sorted = undefined;
  }

  async read(path) {
    const [folder, name] = this.#place(path);
    if (!folder.times.has(name)) return undefined;
    const content = this.#contents.get(path);
    if (content) return content;
    if (path.includes('/_delta_log/')) throw new Error(`${path} is too old to have been kept.`);
    return this.standIns.get(path.split('/', 2).join('/'));
  }

  async create(path, bytes) {
    const [folder, name] = this.#place(path);
    if (folder.times.has(name)) return false;
    await this.write(path, bytes);
    const ending = name.slice(20);
    const key = path.slice(0, -name.length) + ending;
    const { paths, count } = this.#recent.get(key) ?? { paths: [], count: 0 };
    const slot = count % KEPT[ending];
    this.#contents.delete(paths[slot]);
    paths[slot] = path;
    this.#recent.set(key, { paths, count: count + 1 });
    return true;
  }

  async write(path, bytes) {
    this.touch(path);
    this.#contents.set(path, bytes);
  }

  async upload(path, file) {
    await this.write(path, readFileSync(file));
    rmSync(file);
  }

  async localize(path, spare) {
    const bytes = await this.read(path);
    if (bytes) writeFileSync(spare, bytes);
    return bytes && spare;
  }

  async remove(path) {
    const [folder, name] = this.#place(path);
    folder.times.delete(name);
    this.#contents.delete(path);
  }

  async page(prefix, { from = '', isShallow, most = PAGE_SIZE } = {}) {
    const start = prefix.lastIndexOf('/') + 1;
    const paths = [...this.#folders.keys()].filter((path) => this.#folders.get(path).times.size > 0).sort();
    const below = paths.filter((path) => path.length > start && path.startsWith(prefix));
    const names = below.map((path) => path.slice(start, path.indexOf('/', start)));
    const folders = isShallow && !from ? [...new Set(names)] : [];
    const files = [];
    for (const parent of [prefix.slice(0, start), ...(isShallow ? [] : below)]) {
      for (const file of this.#filesIn(parent, from > prefix ? from : prefix)) {
        if (!file.path.startsWith(prefix)) break;
        if (file.path === from) continue;
        if (files.length === most) return { files, folders, next: files.at(-1).path };
        files.push(file);
      }
    }
    return { files, folders };
  }

  async list(folder) {
    return (await listAll(this, `${folder}/`)).files;
  }

  async folders(folder) {
    return (await listAll(this, `${folder}/`, { isShallow: true })).folders;
  }

  *#filesIn(parent, first) {
    const [folder] = this.#place(parent);
    folder.sorted ??= [...folder.times.keys()].sort();
    const { sorted, times } = folder;
    let [low, high] = [0, sorted.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (parent + sorted[middle] < first) low = middle + 1;
      else high = middle;
    }
    for (let index = low; index < sorted.length; index++) {
      const modified = times.get(sorted[index]);
      const path = parent + sorted[index];
      if (modified !== undefined) yield { path, size: this.#contents.get(path)?.length ?? 1, modified };
    }
  }

  #place(path) {
    const start = path.lastIndexOf('/') + 1;
    const parent = path.slice(0, start);
    if (!this.#folders.has(parent)) this.#folders.set(parent, { times: new Map() });
    return [this.#folders.get(parent), path.slice(start)];
  }
}
