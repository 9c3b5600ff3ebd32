const MOST_ENTRIES = 2000;

/** A cache of values that never change. It is emptied when full, which bounds its memory. */
export class Memo<Value> {
  readonly #values = new Map<string, Value>();

  async get(key: string, find: () => Promise<Value>): Promise<Value> {
    const value = this.#values.get(key) ?? (await find());
    if (this.#values.size >= MOST_ENTRIES) this.#values.clear();
    this.#values.set(key, value);
    return value;
  }
}
