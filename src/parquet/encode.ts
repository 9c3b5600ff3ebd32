/** Writes Parquet files: https://github.com/apache/parquet-format#file-format */

import type { ColumnBounds, FileSummary } from '../engine/file-summary';
import { AS_DOUBLE, AS_TEXT } from '../kernel/codes';
import { Kernel } from '../kernel/kernel';
import { PackedValues } from '../kernel/values';
import { type Cells, cellAt, packCells } from './cells';
import { compressPages, sizeOf } from './compress';
import { type ChunkMetadata, dataPageHeader, dictionaryPageHeader, footerOf } from './metadata';
import { type ParquetType, parquetType } from './types';

export interface NamedCells extends Cells {
  name: string;
  /** A primitive Delta type. */
  type: string;
}

const MAGIC = Buffer.from('PAR1');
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
  const chunks: ChunkMetadata[] = [];
  const bounds = new Map<string, ColumnBounds>();
  let offset = MAGIC.length;

  for (const column of columns) {
    const scratch = kernel.call.allocate(0);
    const chunk = encodeChunk(kernel, column, count, offset);
    kernel.call.freeFrom(scratch);
    chunks.push(chunk.metadata);
    bounds.set(column.name, chunk.bounds);
    parts.push(...chunk.parts);
    offset += chunk.metadata.compressedBytes;
  }
  if (!sharedKernel) kernel.giveBack();

  const footer = footerOf(chunks, count);
  const footerLength = Buffer.alloc(4);
  footerLength.writeUInt32LE(footer.length);
  const content = Buffer.concat([...parts, footer, footerLength, MAGIC]);
  return { content, rows: count, bytes: content.length, bounds: (name) => bounds.get(name) ?? {} };
}

function encodeChunk(
  kernel: Kernel,
  column: NamedCells,
  rows: number,
  offset: number,
): { parts: Buffer[]; metadata: ChunkMetadata; bounds: ColumnBounds } {
  const type = parquetType(column.type);
  const cells = packCells(kernel, column, type.storage);
  const result = kernel.call.encodeColumn(cells.address, cells.count, type.storage, rows) >> 2;
  const [dictionary = 0, dictionaryBytes = 0, distinct = 0, data = 0, dataBytes = 0, least = 0, greatest = 0] =
    kernel.words.subarray(result, result + 7);
  const hasDictionary = dictionary !== 0;
  const dataPage = { start: data, length: dataBytes };
  const pages = hasDictionary ? [{ start: dictionary, length: dictionaryBytes }, dataPage] : [dataPage];
  const { codec, compressed } = compressPages(kernel, pages);

  const dictionaryBody = hasDictionary ? compressed[0] : undefined;
  const dataBody = compressed.at(-1) as Buffer;
  const parts = dictionaryBody
    ? [dictionaryPageHeader(dictionaryBytes, dictionaryBody.length, distinct), dictionaryBody]
    : [];
  const dataOffset = offset + sizeOf(parts);
  parts.push(dataPageHeader(dataBytes, dataBody.length, rows, hasDictionary), dataBody);
  const compressedBytes = sizeOf(parts);
  const headerBytes = compressedBytes - sizeOf(compressed);
  const uncompressedBytes = headerBytes + sizeOf(pages);
  const { name } = column;
  const metadata = { name, type, codec, hasDictionary, offset, dataOffset, uncompressedBytes, compressedBytes };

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
