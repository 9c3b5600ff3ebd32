/**
 * As much of Thrift's compact protocol as Parquet's headers and footer need:
 * https://github.com/apache/thrift/blob/master/doc/specs/thrift-compact-protocol.md
 */

/** Fields by id. A number is an i32, and a bigint an i64. */
export interface ThriftStruct {
  readonly [id: number]: ThriftValue | undefined;
}

type ThriftValue = boolean | number | bigint | string | ThriftStruct | readonly ThriftValue[];

const [TRUE, FALSE, I32, I64, BINARY, LIST, STRUCT] = [1, 2, 5, 6, 8, 9, 12];

type Writer = (bytes: number[], value: never) => void;

/**
 * By type id. A boolean's value is its type id. Calls go through this table because V8 would otherwise inline the
 * recursion, and take longer to compile it than it saves.
 */
const WRITERS: Record<number, Writer> = {
  [I32]: writeInteger,
  [I64]: writeInteger,
  [BINARY]: writeText,
  [LIST]: writeList,
  [STRUCT]: writeStruct,
};

export function encodeThrift(struct: ThriftStruct): Uint8Array {
  const bytes: number[] = [];
  writeStruct(bytes, struct);
  return new Uint8Array(bytes);
}

function typeIdOf(value: ThriftValue): number {
  if (typeof value === 'boolean') return value ? TRUE : FALSE;
  if (typeof value === 'object') return Array.isArray(value) ? LIST : STRUCT;
  return typeof value === 'number' ? I32 : typeof value === 'bigint' ? I64 : BINARY;
}

/** A field header of one byte holds an id delta of at most 15. The longer form is not implemented. */
function writeStruct(bytes: number[], struct: ThriftStruct): void {
  let previous = 0;
  // Integer keys come in ascending order.
  for (const key of Object.keys(struct)) {
    const id = Number(key);
    const field = struct[id];
    if (field === undefined) continue;
    const typeId = typeIdOf(field);
    bytes.push(((id - previous) << 4) | typeId);
    WRITERS[typeId]?.(bytes, field as never);
    previous = id;
  }
  bytes.push(0);
}

/** Assumes that the list is not empty. */
function writeList(bytes: number[], items: readonly ThriftValue[]): void {
  const typeId = typeIdOf(items[0] as ThriftValue);
  bytes.push((Math.min(items.length, 15) << 4) | typeId);
  if (items.length >= 15) pushVarint(bytes, items.length);
  for (const item of items) WRITERS[typeId]?.(bytes, item as never);
}

function writeText(bytes: number[], value: string): void {
  const text = Buffer.from(value);
  pushVarint(bytes, text.length);
  for (let at = 0; at < text.length; at++) bytes.push(text[at] as number);
}

/** Assumes that it is not negative, so zigzag encoding is a doubling. */
function writeInteger(bytes: number[], value: number | bigint): void {
  pushVarint(bytes, 2 * Number(value));
}

function pushVarint(bytes: number[], value: number): void {
  let rest = value;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes.push((rest % 0x80) + 0x80);
  bytes.push(rest);
}
