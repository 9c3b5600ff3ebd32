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

/** A field header of one byte holds an id delta of at most 15. The longer form is not implemented. */
const LAST_ID = 15;

export function encodeThrift(struct: ThriftStruct): Buffer {
  const bytes: number[] = [];
  write(bytes, struct);
  return Buffer.from(bytes);
}

function pushVarint(bytes: number[], value: number): void {
  let rest = value;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes.push((rest % 0x80) + 0x80);
  bytes.push(rest);
}

function typeIdOf(value: ThriftValue): number {
  if (typeof value === 'boolean') return value ? TRUE : FALSE;
  if (typeof value === 'object') return Array.isArray(value) ? LIST : STRUCT;
  return typeof value === 'number' ? I32 : typeof value === 'bigint' ? I64 : BINARY;
}

/** Assumes that no number is negative (so zigzag encoding is a doubling) and that no list is empty. */
function write(bytes: number[], value: ThriftValue): void {
  if (typeof value === 'number' || typeof value === 'bigint') pushVarint(bytes, 2 * Number(value));
  else if (typeof value === 'string') {
    const text = Buffer.from(value);
    pushVarint(bytes, text.length);
    for (const byte of text) bytes.push(byte);
  } else if (Array.isArray(value)) {
    bytes.push((Math.min(value.length, 15) << 4) | typeIdOf(value[0]));
    if (value.length >= 15) pushVarint(bytes, value.length);
    for (const item of value) write(bytes, item);
  } else if (typeof value === 'object') {
    let previous = 0;
    for (let id = 1; id <= LAST_ID; id++) {
      const field = (value as ThriftStruct)[id];
      if (field === undefined) continue;
      bytes.push(((id - previous) << 4) | typeIdOf(field));
      write(bytes, field);
      previous = id;
    }
    bytes.push(0);
  }
}
