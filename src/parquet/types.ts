import { AS_BITS, AS_DOUBLE, AS_INT32, AS_INT64, AS_INT128, AS_TEXT } from '../kernel/codes';
import { printDecimal } from '../text';
import type { Cell } from './cells';
import type { ThriftStruct } from './thrift';

/**
 * How a Delta type is stored in Parquet:
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#delta-data-type-to-parquet-type-mappings
 */
export interface ParquetType {
  /** One of the kernel's `AS_` codes. */
  storage: number;
  /** The fields of `SchemaElement` in parquet.thrift: 1 type, 2 length, 6 converted type, 7 scale, 8 precision, 10 logical type. */
  element: ThriftStruct & { 1: number };
  /** Prints a minimum or maximum as SQL would. */
  print(cell: Cell): string;
}

const PHYSICAL = { boolean: 0, int32: 1, int64: 2, double: 5, bytes: 6, fixedBytes: 7 };
const CONVERTED = { utf8: 0, decimal: 5, date: 6, timestampMicros: 10 };

const TYPES: Record<string, ParquetType> = {
  boolean: { storage: AS_BITS, element: { 1: PHYSICAL.boolean }, print: String },
  long: { storage: AS_INT64, element: { 1: PHYSICAL.int64 }, print: String },
  double: {
    storage: AS_DOUBLE,
    element: { 1: PHYSICAL.double },
    print: (cell) => (Object.is(cell, -0) ? '-0.0' : printDouble(cell as number)),
  },
  string: { storage: AS_TEXT, element: { 1: PHYSICAL.bytes, 6: CONVERTED.utf8, 10: { 1: {} } }, print: String },
  date: {
    storage: AS_INT32,
    element: { 1: PHYSICAL.int32, 6: CONVERTED.date, 10: { 6: {} } },
    print: (days) => new Date(Number(days) * 86_400_000).toISOString().slice(0, 10),
  },
  timestamp: {
    storage: AS_INT64,
    element: { 1: PHYSICAL.int64, 6: CONVERTED.timestampMicros, 10: { 8: { 1: true, 2: { 2: {} } } } },
    print: printTimestamp,
  },
};

export function parquetType(type: string): ParquetType {
  const known = TYPES[type];
  if (known) return known;
  const [precision, scale] = (/^decimal\((\d+),(\d+)\)$/.exec(type) ?? []).slice(1).map(Number);
  if (precision === undefined || scale === undefined) throw new Error(`The type ${type} cannot be written.`);
  const annotation = { 6: CONVERTED.decimal, 7: scale, 8: precision, 10: { 5: { 1: scale, 2: precision } } };
  const print = (cell: Cell): string => printDecimal(BigInt(cell), scale);
  if (precision <= 9) return { storage: AS_INT32, element: { 1: PHYSICAL.int32, ...annotation }, print };
  if (precision <= 18) return { storage: AS_INT64, element: { 1: PHYSICAL.int64, ...annotation }, print };
  return { storage: AS_INT128, element: { 1: PHYSICAL.fixedBytes, 2: 16, ...annotation }, print };
}

/** Prints a whole double with an exponent. As a bare integer, its trailing zeros could be taken for exact digits. */
function printDouble(value: number): string {
  return Number.isInteger(value) ? value.toExponential() : String(value);
}

/** Rounds down to the millisecond, which is all that Delta's statistics keep. */
function printTimestamp(cell: Cell): string {
  const micros = BigInt(cell);
  const milliseconds = Number(micros / 1000n) - (micros % 1000n < 0n ? 1 : 0);
  return new Date(milliseconds).toISOString().replace('T', ' ').replace('Z', '+00');
}
