/**
 * Writes Parquet files: https://github.com/apache/parquet-format#file-format
 *
 * The numeric keys of structs are field ids in
 * https://github.com/apache/parquet-format/blob/master/src/main/thrift/parquet.thrift
 */

import type { ColumnBounds, FileSummary } from '../engine/file-summary';
import { AS_DOUBLE, AS_TEXT } from '../kernel/codes';
import { Kernel } from '../kernel/kernel';
import { PackedValues } from '../kernel/values';
import { type Cells, cellAt, packCells } from './cells';
import { compressPages } from './compress';
import { encodeThrift, type ThriftStruct } from './thrift';
import { type ParquetType, parquetType } from './types';

export interface NamedCells extends Cells {
  name: string;
  /** A primitive Delta type. */
  type: string;
}

const MAGIC = Buffer.from('PAR1');
const [PLAIN, PLAIN_DICTIONARY, RLE] = [0, 2, 3];
const [DATA_PAGE, DICTIONARY_PAGE] = [0, 2];
const OPTIONAL = 1;
/** Without this footer entry, Spark 3 refuses dates before 1582, since they might be in the Julian calendar. */
const CALENDAR = { 1: 'org.apache.spark.version', 2: '3.1.0' };
/** A column whose minimum or maximum is longer than this gets no min/max statistics. */
const LONGEST_BOUND_BYTES = 1024;

/**
 * A batch as a Parquet file: one row group, and for each column one page, with a dictionary where values repeat. A null
 * costs one bit, so the work grows with the values and not with rows times columns.
 */
export function encodeParquet(columns: readonly NamedCells[], count: number): FileSummary & { content: Buffer } {
  const sharedKernel = columns.find(({ packed }) => packed)?.packed?.kernel;
  const kernel = sharedKernel ?? Kernel.borrow();
  const parts: Uint8Array[] = [MAGIC];
  const schema: ThriftStruct[] = [{ 4: 'schema', 5: columns.length }];
  const chunks: ThriftStruct[] = [];
  const bounds = new Map<string, ColumnBounds>();
  let offset = MAGIC.length;
  let uncompressedBytes = 0;

  for (const column of columns) {
    const type = parquetType(column.type);
    const scratch = kernel.call.allocate(0);
    const chunk = encodeChunk(kernel, column, type, count, offset);
    kernel.call.freeFrom(scratch);
    chunks.push({ 2: 0n, 3: chunk.metadata });
    schema.push({ ...type.element, 3: OPTIONAL, 4: column.name });
    bounds.set(column.name, chunk.bounds);
    parts.push(...chunk.parts);
    offset += Number(chunk.metadata[7]);
    uncompressedBytes += Number(chunk.metadata[6]);
  }
  if (!sharedKernel) kernel.giveBack();

  const rows = BigInt(count);
  const rowGroup = { 1: chunks, 2: BigInt(uncompressedBytes), 3: rows };
  const footer = encodeThrift({
    1: 1,
    2: schema,
    3: rows,
    4: [rowGroup],
    5: [CALENDAR],
    6: 'silt version 1.0.0 (build 0)',
  });
  const footerLength = Buffer.alloc(4);
  footerLength.writeUInt32LE(footer.length);
  const content = Buffer.concat([...parts, footer, footerLength, MAGIC]);
  return { content, rows: count, bytes: content.length, bounds: (name) => bounds.get(name) ?? {} };
}

/** Encodes one column chunk. The structs are `PageHeader` and `ColumnMetaData` of parquet.thrift. */
function encodeChunk(
  kernel: Kernel,
  column: NamedCells,
  type: ParquetType,
  rows: number,
  offset: number,
): { parts: Uint8Array[]; metadata: ThriftStruct; bounds: ColumnBounds } {
  const cells = packCells(kernel, column, type.storage);
  const result = kernel.call.encodeColumn(cells.address, cells.count, type.storage, rows) >> 2;
  const [dictionary = 0, dictionaryBytes = 0, distinct = 0, data = 0, dataBytes = 0, least = 0, greatest = 0] =
    kernel.words.subarray(result, result + 7);
  const encoding = dictionary ? PLAIN_DICTIONARY : PLAIN;
  const pages = [
    ...(dictionary ? [{ start: dictionary, length: dictionaryBytes, pageType: DICTIONARY_PAGE }] : []),
    { start: data, length: dataBytes, pageType: DATA_PAGE },
  ];
  const { codec, compressed } = compressPages(kernel, pages);

  const parts: Uint8Array[] = [];
  let [uncompressedBytes, compressedBytes, dataOffset] = [0, 0, offset];
  for (const [index, { length, pageType }] of pages.entries()) {
    const body = compressed[index] as Buffer;
    const pageHeader =
      pageType === DATA_PAGE ? { 5: { 1: rows, 2: encoding, 3: RLE, 4: RLE } } : { 7: { 1: distinct, 2: encoding } };
    const header = encodeThrift({ 1: pageType, 2: length, 3: body.length, ...pageHeader });
    parts.push(header, body);
    dataOffset = offset + compressedBytes;
    uncompressedBytes += header.length + length;
    compressedBytes += header.length + body.length;
  }
  const metadata = {
    1: type.element[1],
    2: [encoding, RLE],
    3: [column.name],
    4: codec,
    5: BigInt(rows),
    6: BigInt(uncompressedBytes),
    7: BigInt(compressedBytes),
    9: BigInt(dataOffset),
    11: dictionary ? BigInt(offset) : undefined,
  };
  const bounds = least ? boundsOf(new PackedValues(kernel, least, 1), new PackedValues(kernel, greatest, 1), type) : {};
  return { parts, metadata, bounds: { null_count: String(rows - cells.count), ...bounds } };
}

function boundsOf(least: PackedValues, greatest: PackedValues, { storage, print }: ParquetType): ColumnBounds {
  if (storage === AS_TEXT && [least, greatest].some((cell) => cell.bytesAt(0).length > LONGEST_BOUND_BYTES)) return {};
  const [min, max] = [cellAt(least, 0, storage), cellAt(greatest, 0, storage)];
  if (storage !== AS_DOUBLE) return { min: print(min), max: print(max) };
  // Some readers sort -0 before 0.
  return { min: print(min === 0 ? -0 : min), max: print(max === 0 ? 0 : max) };
}
