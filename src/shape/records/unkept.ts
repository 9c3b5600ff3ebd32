import { isObject, type Json } from '../json/values';
import type { ExampleNames } from './examples';
import { childPath } from './paths';

/** Limits the cache of paths, so that a sender whose keys are ids cannot fill the memory. */
const MOST_REMEMBERED = 200;

/**
 * The paths of `bronze.keep` as a tree. It finds the fields around the records that no path keeps, so they can be
 * reported.
 */
export class KeptPathTree {
  /** Whether everything at and below this node is kept. */
  isKeptWhole = false;
  readonly #path: string | undefined;
  readonly #children = new Map<string, KeptPathTree>();
  /** Caches the paths of unkept keys, since every message is likely to have the same ones. */
  readonly #paths = new Map<string, string>();

  constructor(path?: string) {
    this.#path = path;
  }

  child(key: string): KeptPathTree {
    const child = this.#children.get(key) ?? new KeptPathTree(childPath(this.#path, key));
    child.isKeptWhole ||= this.isKeptWhole;
    this.#children.set(key, child);
    return child;
  }

  /** Adds to `unkept` what is left out of one member of this object. `value` is undefined if it was skipped unread. */
  findUnkept(key: string, value: Json | undefined, unkept: ExampleNames): void {
    if (this.isKeptWhole || value === null) return;
    const child = this.#children.get(key);
    if (child?.isKeptWhole) return;
    if (child && isObject(value)) {
      for (const inner in value) child.findUnkept(inner, value[inner], unkept);
    } else unkept.add(this.#pathOf(key));
  }

  #pathOf(key: string): string {
    let path = this.#paths.get(key);
    if (path === undefined) {
      path = childPath(this.#path, key);
      if (this.#paths.size < MOST_REMEMBERED && key.length < 200) this.#paths.set(key, path);
    }
    return path;
  }
}
