import { readFileSync, rmSync, writeFileSync } from 'node:fs';

/** A store in memory whose calls take effect at once, so that only the simulation decides their order. */
export class MemoryStore {
  description = 'memory';
  #files = new Map();
  #now;

  constructor(now) {
    this.#now = now;
  }

  read(path) {
    return this.#files.get(path)?.bytes;
  }

  create(path, bytes) {
    if (this.#files.has(path)) return false;
    this.write(path, bytes);
    return true;
  }

  write(path, bytes) {
    this.#files.set(path, { bytes, modified: this.#now() });
  }

  upload(path, file) {
    this.write(path, readFileSync(file));
    rmSync(file);
  }

  localize(path, spare) {
    if (!this.#files.has(path)) return undefined;
    writeFileSync(spare, this.read(path));
    return spare;
  }

  move(from, to) {
    if (this.#files.has(from)) this.write(to, this.read(from));
    this.remove(from);
  }

  list(folder) {
    const paths = [...this.#files.keys()].filter((path) => path.startsWith(`${folder}/`)).sort();
    return paths.map((path) => ({ path, size: this.read(path).length, modified: this.#files.get(path).modified }));
  }

  folders(folder) {
    return [
      ...new Set(this.list(folder).flatMap(({ path }) => /^([^/]+)\//.exec(path.slice(folder.length + 1))?.[1] ?? [])),
    ];
  }

  remove(path) {
    this.#files.delete(path);
  }
}
