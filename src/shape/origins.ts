/** Where each row came from: the number of its message in the batch, and its record's index in that message. */
export class Origins {
  count = 0;
  #messages: Int32Array = new Int32Array(16);
  /** A file may have more records than an `Int32Array` can number. */
  #indexes: Float64Array = new Float64Array(16);

  get messages(): Int32Array {
    return this.#messages.subarray(0, this.count);
  }

  get indexes(): Float64Array {
    return this.#indexes.subarray(0, this.count);
  }

  /** Adds rows that are consecutive records of one message. */
  add(message: number, firstIndex: number, rows: number): void {
    const first = this.#extend(rows);
    for (let row = 0; row < rows; row++) {
      this.#messages[first + row] = message;
      this.#indexes[first + row] = firstIndex + row;
    }
  }

  /** Adds one row for each item of the two lists. */
  addAll(messages: Int32Array, indexes: Float64Array): void {
    const first = this.#extend(messages.length);
    this.#messages.set(messages, first);
    this.#indexes.set(indexes, first);
  }

  /** Adds rows that are not filled in yet, and returns the first. */
  #extend(rows: number): number {
    const first = this.count;
    this.count += rows;
    if (this.count > this.#messages.length) this.reserve(2 * this.count);
    return first;
  }

  /** Makes room for this many rows in all. */
  reserve(rows: number): void {
    if (rows <= this.#messages.length) return;
    const [messages, indexes] = [this.#messages, this.#indexes];
    this.#messages = new Int32Array(rows);
    this.#indexes = new Float64Array(rows);
    this.#messages.set(messages);
    this.#indexes.set(indexes);
  }
}
