/**
 * Writes a Parquet file's page headers and footer. The numbers before the values are field ids in
 * https://github.com/apache/parquet-format/blob/master/src/main/thrift/parquet.thrift
 */

import { ThriftWriter } from './thrift';
import type { ParquetType } from './types';

/** What the footer says of a column and its one chunk. */
export interface ChunkMetadata {
  name: string;
  type: ParquetType;
  codec: number;
  hasDictionary: boolean;
  /** Where in the file the chunk starts, and where its data page does. */
  offset: number;
  dataOffset: number;
  uncompressedBytes: number;
  compressedBytes: number;
}

const [PLAIN, PLAIN_DICTIONARY, RLE] = [0, 2, 3];
const [DATA_PAGE, DICTIONARY_PAGE] = [0, 2];
const OPTIONAL = 1;

export function dictionaryPageHeader(bytes: number, compressedBytes: number, count: number): Buffer {
  const header = pageHeader(DICTIONARY_PAGE, bytes, compressedBytes);
  return header.struct(7, () => header.int32(1, count).int32(2, PLAIN_DICTIONARY)).finish();
}

export function dataPageHeader(bytes: number, compressedBytes: number, rows: number, hasDictionary: boolean): Buffer {
  const header = pageHeader(DATA_PAGE, bytes, compressedBytes);
  header.struct(5, () => header.int32(1, rows).int32(2, encodingOf(hasDictionary)).int32(3, RLE).int32(4, RLE));
  return header.finish();
}

function pageHeader(type: number, bytes: number, compressedBytes: number): ThriftWriter {
  return new ThriftWriter().int32(1, type).int32(2, bytes).int32(3, compressedBytes);
}

function encodingOf(hasDictionary: boolean): number {
  return hasDictionary ? PLAIN_DICTIONARY : PLAIN;
}

/** `FileMetaData`, for one row group. */
export function footerOf(chunks: readonly ChunkMetadata[], rows: number): Buffer {
  const footer = new ThriftWriter();
  const root = (): unknown => footer.text(4, 'schema').int32(5, chunks.length);
  const elements = chunks.map((chunk) => () => writeSchemaElement(footer, chunk));
  const columns = chunks.map((chunk) => () => writeColumnChunk(footer, chunk, rows));
  const bytes = chunks.reduce((sum, { uncompressedBytes }) => sum + uncompressedBytes, 0);
  const rowGroup = (): unknown => footer.structList(1, columns).int64(2, bytes).int64(3, rows);
  // Without this entry, Spark 3 refuses dates before 1582, since they might be in the Julian calendar.
  const calendar = (): unknown => footer.text(1, 'org.apache.spark.version').text(2, '3.1.0');
  return footer
    .int32(1, 1)
    .structList(2, [root, ...elements])
    .int64(3, rows)
    .structList(4, [rowGroup])
    .structList(5, [calendar])
    .text(6, 'silt version 1.0.0 (build 0)')
    .finish();
}

function writeSchemaElement(footer: ThriftWriter, { name, type }: ChunkMetadata): void {
  footer.int32(1, type.physical);
  if (type.length) footer.int32(2, type.length);
  footer.int32(3, OPTIONAL).text(4, name);
  type.annotate?.(footer);
}

function writeColumnChunk(footer: ThriftWriter, chunk: ChunkMetadata, rows: number): void {
  footer.int64(2, 0).struct(3, () => {
    footer
      .int32(1, chunk.type.physical)
      .int32List(2, [encodingOf(chunk.hasDictionary), RLE])
      .textList(3, [chunk.name])
      .int32(4, chunk.codec)
      .int64(5, rows)
      .int64(6, chunk.uncompressedBytes)
      .int64(7, chunk.compressedBytes)
      .int64(9, chunk.dataOffset);
    if (chunk.hasDictionary) footer.int64(11, chunk.offset);
  });
}
