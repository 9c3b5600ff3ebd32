/**
 * Compiles an Avro schema into a reader of its binary encoding:
 * https://avro.apache.org/docs/1.12.0/specification/#binary-encoding
 */

import { isUtf8 } from 'node:buffer';
import { type Schema, Type, types } from 'avsc';
import { messageOf, Rejection } from '../../errors';
import { checkDepth, type ExactNumber, type Json } from '../json/values';
import { type Annotation, exactLong, LOGICAL_DECODERS, typedText } from './values';

/** Like `Json`, except that Avro's `bytes` and `fixed` may be buffers. */
export type AvroValue = Json | Buffer | AvroValue[] | { [key: string]: AvroValue };

const INT = Type.forSchema('int');
const BIG_LONG = types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint) => Buffer.from(BigInt64Array.of(value).buffer),
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === 'bigint',
  compare: (a: bigint, b: bigint) => Math.sign(Number(a - b)),
});
/** Seven bytes hold 49 bits, which a JavaScript number keeps. */
const SHORT_LONG_BYTES = 7;
const LONGEST_LONG_BYTES = 10;
/** Items such as null take no bytes, so the bytes that are left do not limit their count. */
const MOST_EMPTY_ITEMS = 1 << 20;
const CUT_SHORT = 'it ends too soon';

/** A read position in Avro binary data. A read past the end throws a `Rejection`. */
export class AvroCursor {
  readonly bytes: Buffer;
  at: number;
  /** Why a value that was read cannot be stored. What follows it can still be read. */
  flaw: string | undefined;
  #itemsLeft: number;

  constructor(bytes: Buffer, at: number = 0) {
    this.bytes = bytes;
    this.at = at;
    this.#itemsLeft = bytes.length + MOST_EMPTY_ITEMS;
  }

  read<Value>(type: Type): Value {
    const { value, offset } = type.decode(this.bytes, this.at);
    if (offset < 0) throw new Rejection(CUT_SHORT);
    this.at = offset;
    return value;
  }

  long(): number | ExactNumber {
    const start = this.at;
    const value = this.read<number>(INT);
    if (this.at - start <= SHORT_LONG_BYTES) return value;
    if (this.at - start > LONGEST_LONG_BYTES) throw new Rejection('a number has more than 64 bits');
    this.at = start;
    return exactLong(this.read<bigint>(BIG_LONG));
  }

  take(length: number = this.read<number>(INT)): Buffer {
    if (!(length >= 0 && length <= this.bytes.length - this.at)) throw new Rejection(CUT_SHORT);
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  text(): string {
    const bytes = this.take();
    const text = bytes.toString();
    if (text.includes('\uFFFD') && !isUtf8(bytes)) this.flaw = 'a string is not UTF-8';
    return text;
  }

  oneOf<Choice>(choices: readonly Choice[]): Choice {
    const choice = choices[this.read<number>(INT)];
    if (choice === undefined) throw new Rejection('a union or an enum has no such member');
    return choice;
  }

  /** Calls `readItem` for each item of an array or a map. */
  items(readItem: () => void): void {
    for (let count = this.read<number>(INT); count !== 0; count = this.read<number>(INT)) {
      // A negative count is followed by the items' size.
      if (count < 0) this.long();
      this.repeat(Math.abs(count), readItem);
    }
  }

  repeat(count: number, readItem: () => void): void {
    this.#itemsLeft -= count;
    if (!(this.#itemsLeft >= 0)) throw new Rejection('it claims more items than it can hold');
    for (let index = 0; index < count; index++) readItem();
  }
}

/** Carries a logical type's attributes through the library's parser. */
class Annotated extends types.LogicalType {
  readonly annotation: Annotation;

  constructor(schema: Schema, options: object) {
    super(schema, options);
    this.annotation = schema as Annotation;
  }
}

const LOGICAL_TYPES = Object.fromEntries(Object.keys(LOGICAL_DECODERS).map((name) => [name, Annotated]));

/** Defaults play no part in reading, and many writers give ones that the library refuses. */
function withoutDefaults(schema: unknown): unknown {
  return JSON.parse(JSON.stringify(schema), (key, value) => (key === 'default' ? undefined : value));
}

export type AvroReader = (cursor: AvroCursor, depth: number) => AvroValue;

/**
 * `avsc` parses the schema and decodes numbers, but the types are walked here. Its own decoder trusts any item count,
 * so that a damaged body could fill the memory, and it silently replaces invalid UTF-8.
 *
 * Unless `keepsBytes` is set, `bytes` and `fixed` become base64 text.
 */
export function compileAvro(schema: unknown, keepsBytes: boolean): AvroReader {
  const records = new Map<Type, AvroReader>();
  const binary = (bytes: Buffer): AvroValue => (keepsBytes ? bytes : bytes.toString('base64'));

  function readerOf(type: Type): AvroReader {
    if (type instanceof Annotated) return logical(type);
    if (type instanceof types.RecordType) return records.get(type) ?? record(type);
    if (type instanceof types.ArrayType) return list(readerOf(type.itemsType));
    if (type instanceof types.MapType) return map(readerOf(type.valuesType as Type));
    if (type instanceof types.WrappedUnionType) {
      const branches = type.types.map(readerOf);
      return (cursor, depth) => cursor.oneOf(branches)(cursor, depth);
    }
    if (type instanceof types.EnumType) return (cursor) => cursor.oneOf(type.symbols);
    if (type instanceof types.FixedType) return (cursor) => binary(cursor.take(type.size));
    if (type.typeName === 'bytes') return (cursor) => binary(cursor.take());
    if (type.typeName === 'string') return (cursor) => typedText(cursor.text());
    if (type.typeName === 'int' || type.typeName === 'long') return (cursor) => cursor.long();
    if (type.typeName === 'boolean') return boolean;
    return (cursor) => cursor.read<Json>(type);
  }

  function logical({ underlyingType: type, annotation }: Annotated): AvroReader {
    const decodeLogical = LOGICAL_DECODERS[annotation.logicalType];
    if (type.typeName === 'int' || type.typeName === 'long') {
      return (cursor) => {
        const value = cursor.long();
        return decodeLogical?.(BigInt(typeof value === 'number' ? value : value.text), annotation) ?? value;
      };
    }
    if (type.typeName !== 'bytes' && type.typeName !== 'fixed') return readerOf(type);
    return (cursor) => {
      const bytes = cursor.take(type instanceof types.FixedType ? type.size : undefined);
      return decodeLogical?.(bytes, annotation) ?? binary(bytes);
    };
  }

  function record(type: types.RecordType): AvroReader {
    const fields: { name: string; read: AvroReader }[] = [];
    const reader: AvroReader = (cursor, depth) => {
      checkDepth(depth);
      const object: Record<string, AvroValue> = Object.create(null);
      for (const { name, read } of fields) object[name] = read(cursor, depth + 1);
      return object;
    };
    // Register the record before compiling its fields, which may refer to it.
    records.set(type, reader);
    for (const field of type.fields) fields.push({ name: field.name, read: readerOf(field.type) });
    return reader;
  }

  try {
    const options = { wrapUnions: true, logicalTypes: LOGICAL_TYPES };
    return readerOf(Type.forSchema(withoutDefaults(schema) as Schema, options));
  } catch (error) {
    throw new Rejection(`The Avro schema is not valid: ${messageOf(error)}.`);
  }
}

function boolean(cursor: AvroCursor): boolean {
  const byte = cursor.take(1)[0] as number;
  if (byte > 1) throw new Rejection('a boolean is neither true nor false');
  return byte === 1;
}

function list(read: AvroReader): AvroReader {
  return (cursor, depth) => {
    const items: AvroValue[] = [];
    cursor.items(() => items.push(read(cursor, depth + 1)));
    return items;
  };
}

function map(read: AvroReader): AvroReader {
  return (cursor, depth) => {
    const object: Record<string, AvroValue> = Object.create(null);
    cursor.items(() => {
      const key = cursor.text();
      object[key] = read(cursor, depth + 1);
    });
    return object;
  };
}
