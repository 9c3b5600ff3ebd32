import { compressSync } from 'snappy';
import type { ColumnBounds, FileSummary } from '../engine/file-summary';
import { type Cell, setBit } from './plain';
import { encodeThrift, pushVarint, type Struct } from './thrift';
import { parquetType } from './types';

/** A column's cells that are not null. */
export interface Cells {
  values: readonly Cell[];
  /** Each value's row, ascending. Absent when every row has a value. */
  rows?: readonly number[];
}

export interface NamedCells extends Cells {
  name: string;
  /** A primitive Delta type. */
  type: string;
}

const MAGIC = Buffer.from('PAR1');
const [PLAIN, RLE, SNAPPY, OPTIONAL, DATA_PAGE] = [0, 3, 1, 1, 0];
const LARGEST_KEPT_PAGE = 4 << 20;
let keptPage: Buffer = Buffer.alloc(0);

/**
 * A batch as a Parquet file: one row group, and one page for each column. A null costs one bit, so the work grows with
 * the values and not with rows times columns. Compaction later rewrites such files with dictionaries.
 */
export function encodeParquet(columns: readonly NamedCells[], count: number): FileSummary & { content: Buffer } {
  const parts: Buffer[] = [MAGIC];
  const schema: Struct[] = [{ 4: 'schema', 5: columns.length }];
  const chunks: Struct[] = [];
  const bounds = new Map<string, () => ColumnBounds>();
  const numberOfRows = BigInt(count);
  let offset = MAGIC.length;
  let unpackedBytes = 0;

  for (const { name, type, values, rows } of columns) {
    const { encoder, element, print } = parquetType(type);
    const page = pageOf(16 + Math.ceil(count / 8) + encoder.mostBytes(values));
    const { end, min, max } = encoder.write(values, page, writePresence(page, rows, count));
    const packed = compressSync(page.subarray(0, end));
    const header = encodeThrift({ 1: DATA_PAGE, 2: end, 3: packed.length, 5: { 1: count, 2: PLAIN, 3: RLE, 4: RLE } });
    const sizes = { 6: BigInt(header.length + end), 7: BigInt(header.length + packed.length) };
    chunks.push({
      2: 0n,
      3: { 1: element[1], 2: [PLAIN, RLE], 3: [name], 4: SNAPPY, 5: numberOfRows, ...sizes, 9: BigInt(offset) },
    });
    schema.push({ ...element, 3: OPTIONAL, 4: name });
    parts.push(header, packed);
    offset += header.length + packed.length;
    unpackedBytes += header.length + end;
    const null_count = String(count - values.length);
    bounds.set(name, () =>
      min === undefined || max === undefined ? { null_count } : { null_count, min: print(min), max: print(max) },
    );
  }

  const rowGroup = { 1: chunks, 2: BigInt(unpackedBytes), 3: numberOfRows };
  const footer = encodeThrift({ 1: 1, 2: schema, 3: numberOfRows, 4: [rowGroup], 6: 'silt version 1.0.0 (build 0)' });
  const footerLength = Buffer.alloc(4);
  footerLength.writeUInt32LE(footer.length);
  const content = Buffer.concat([...parts, footer, footerLength, MAGIC]);
  return { content, rows: count, bytes: content.length, bounds: (name) => bounds.get(name)?.() ?? {} };
}

function pageOf(bytes: number): Buffer {
  if (bytes > LARGEST_KEPT_PAGE) return Buffer.allocUnsafeSlow(bytes);
  if (bytes > keptPage.length) keptPage = Buffer.allocUnsafeSlow(Math.min(2 * bytes, LARGEST_KEPT_PAGE));
  return keptPage;
}

/** The definition levels, after their length: one run of ones, or else a bit for each row. Gives their end. */
function writePresence(page: Buffer, rows: readonly number[] | undefined, count: number): number {
  const bitmapBytes = Math.ceil(count / 8);
  const header: number[] = [];
  pushVarint(header, rows ? 2 * bitmapBytes + 1 : 2 * count);
  page.set(header, 4);
  const start = 4 + header.length;
  const end = start + (rows ? bitmapBytes : 1);
  page.fill(rows ? 0 : 1, start, end);
  for (const row of rows ?? []) setBit(page, start, row);
  page.writeUInt32LE(end - 4);
  return end;
}
