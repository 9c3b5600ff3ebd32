/**
 * As much of Thrift's compact protocol as Parquet's headers and footer need:
 * https://github.com/apache/thrift/blob/master/doc/specs/thrift-compact-protocol.md
 */

const [TRUE, I32, I64, BINARY, LIST, STRUCT] = [1, 5, 6, 8, 9, 12];

/**
 * Writes one struct. Each method writes a field, whose id must be 1 to 15 more than the last field's. No number may be
 * negative, so zigzag encoding is a doubling.
 */
export class ThriftWriter {
  readonly #bytes: number[] = [];
  #lastId = 0;

  int32(id: number, value: number): this {
    return this.#field(id, I32).#varint(2 * value);
  }

  int64(id: number, value: number): this {
    return this.#field(id, I64).#varint(2 * value);
  }

  /** A boolean that is true. Its type says so, and it has no other bytes. */
  flag(id: number): this {
    return this.#field(id, TRUE);
  }

  text(id: number, value: string): this {
    return this.#field(id, BINARY).#text(value);
  }

  struct(id: number, writeFields?: () => void): this {
    this.#field(id, STRUCT);
    return this.#struct(id, writeFields);
  }

  int32List(id: number, values: readonly number[]): this {
    this.#list(id, I32, values.length);
    for (const value of values) this.#varint(2 * value);
    return this;
  }

  textList(id: number, values: readonly string[]): this {
    this.#list(id, BINARY, values.length);
    for (const value of values) this.#text(value);
    return this;
  }

  /** Each function writes the fields of one item. */
  structList(id: number, items: readonly (() => void)[]): this {
    this.#list(id, STRUCT, items.length);
    for (const writeFields of items) this.#struct(id, writeFields);
    return this;
  }

  finish(): Buffer {
    this.#bytes.push(0);
    return Buffer.from(this.#bytes);
  }

  #field(id: number, type: number): this {
    this.#bytes.push(((id - this.#lastId) << 4) | type);
    this.#lastId = id;
    return this;
  }

  #struct(id: number, writeFields?: () => void): this {
    this.#lastId = 0;
    writeFields?.();
    this.#bytes.push(0);
    this.#lastId = id;
    return this;
  }

  #list(id: number, type: number, length: number): void {
    this.#field(id, LIST);
    this.#bytes.push((Math.min(length, 15) << 4) | type);
    if (length >= 15) this.#varint(length);
  }

  #text(value: string): this {
    const text = Buffer.from(value);
    this.#varint(text.length);
    for (let at = 0; at < text.length; at++) this.#bytes.push(text[at] as number);
    return this;
  }

  #varint(value: number): this {
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.#bytes.push((rest % 0x80) + 0x80);
    this.#bytes.push(rest);
    return this;
  }
}
