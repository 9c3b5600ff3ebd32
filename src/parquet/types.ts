import { AS_BITS, AS_DOUBLE, AS_INT32, AS_INT64, AS_INT128, AS_TEXT } from '../kernel/codes';
import { printDecimal } from '../text';
import type { Cell } from './cells';
import type { ThriftWriter } from './thrift';

/**
 * How a Delta type is stored in Parquet:
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#delta-data-type-to-parquet-type-mappings
 */
export interface ParquetType {
  /** One of the kernel's `AS_` codes. */
  storage: number;
  physical: number;
  /** The bytes of each value, if the physical type leaves that open. */
  length?: number;
  /** Writes the last fields of `SchemaElement` in parquet.thrift: 6 converted type, 7 scale, 8 precision, 10 logical type. */
  annotate?(element: ThriftWriter): void;
  /** Prints a minimum or maximum as SQL would. */
  print(cell: Cell): string;
}

const PHYSICAL = { boolean: 0, int32: 1, int64: 2, double: 5, bytes: 6, fixedBytes: 7 };
const CONVERTED = { utf8: 0, decimal: 5, date: 6, timestampMicros: 10 };
const LOGICAL = { string: 1, decimal: 5, date: 6, timestamp: 8 };

const TYPES: Record<string, ParquetType> = {
  boolean: { storage: AS_BITS, physical: PHYSICAL.boolean, print: String },
  long: { storage: AS_INT64, physical: PHYSICAL.int64, print: String },
  double: {
    storage: AS_DOUBLE,
    physical: PHYSICAL.double,
    print: (cell) => (Object.is(cell, -0) ? '-0.0' : printDouble(cell as number)),
  },
  string: {
    storage: AS_TEXT,
    physical: PHYSICAL.bytes,
    annotate: (element) => element.int32(6, CONVERTED.utf8).struct(10, () => element.struct(LOGICAL.string)),
    print: String,
  },
  date: {
    storage: AS_INT32,
    physical: PHYSICAL.int32,
    annotate: (element) => element.int32(6, CONVERTED.date).struct(10, () => element.struct(LOGICAL.date)),
    print: (days) => new Date(Number(days) * 86_400_000).toISOString().slice(0, 10),
  },
  timestamp: {
    storage: AS_INT64,
    physical: PHYSICAL.int64,
    annotate(element) {
      const microsecondsInUtc = (): unknown => element.flag(1).struct(2, () => element.struct(2));
      element
        .int32(6, CONVERTED.timestampMicros)
        .struct(10, () => element.struct(LOGICAL.timestamp, microsecondsInUtc));
    },
    print: printTimestamp,
  },
};

export function parquetType(type: string): ParquetType {
  const known = TYPES[type];
  if (known) return known;
  const [precision, scale] = (/^decimal\((\d+),(\d+)\)$/.exec(type) ?? []).slice(1).map(Number);
  if (precision === undefined || scale === undefined) throw new Error(`The type ${type} cannot be written.`);
  const annotate = (element: ThriftWriter): void => {
    element.int32(6, CONVERTED.decimal).int32(7, scale).int32(8, precision);
    element.struct(10, () => element.struct(LOGICAL.decimal, () => element.int32(1, scale).int32(2, precision)));
  };
  const print = (cell: Cell): string => printDecimal(BigInt(cell), scale);
  if (precision <= 9) return { storage: AS_INT32, physical: PHYSICAL.int32, annotate, print };
  if (precision <= 18) return { storage: AS_INT64, physical: PHYSICAL.int64, annotate, print };
  return { storage: AS_INT128, physical: PHYSICAL.fixedBytes, length: 16, annotate, print };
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
