/**
 * Decodes Avro bodies and object container files:
 * https://avro.apache.org/docs/1.12.0/specification/#object-container-files
 *
 * This module loads the Avro library, which slows start-up, so `require` it only once Avro is met.
 */

import { crc32, inflateRawSync } from 'node:zlib';
import { Type } from 'avsc';
import { uncompressSync } from 'snappy';
import { messageOf, Rejection } from '../../errors';
import { AVRO_MAGIC, isAvroContainer, REGISTRY_PREFIX_BYTES } from '../encoding';
import { ByteWindow, NEEDS_INPUT, type Parser } from '../json/byte-window';
import type { Json } from '../json/values';
import { LIMITS, sizeText } from '../limits';
import { AvroCursor, type AvroReader, type AvroValue, compileAvro } from './schema';

export type { AvroValue };

/** One value of a container. */
export interface AvroDatum {
  value: AvroValue;
  /** The value's binary encoding. */
  bytes: Buffer;
  /** Why the value cannot be stored. */
  reason?: string;
  /** Builds a container with only this value, for quarantine. */
  asContainer(): Buffer;
}

/** A block of a container, by its offsets. It has data, or a reason why not. */
export interface AvroBlock {
  start: number;
  end: number;
  data?: AvroDatum[];
  reason?: string;
  /** With a reason: the header and this block, unless they are too large to keep. */
  bytes?: Buffer;
}

interface Header {
  bytes: Buffer;
  schema: Buffer;
  codec: string;
  sync: Buffer;
  read: AvroReader;
}

const LONG = Type.forSchema('long');
const METADATA = Type.forSchema({ type: 'map', values: 'bytes' });
const SYNC_BYTES = 16;
const HEADER_VIEW = 1 << 20;
/** A block's count and size. */
const BLOCK_START_BYTES = 20;
const LARGEST_BLOCK = LIMITS.unpackedEventBytes;

/** Returns a decoder for bodies that are one value of the schema, with or without a Schema Registry's prefix. */
export function avroDecoder(schema: unknown): (body: Buffer) => Json {
  const read = compileAvro(schema, false);
  const attempt = (body: Buffer, start: number): Json | Rejection => {
    try {
      const cursor = new AvroCursor(body, start);
      const value = read(cursor, 0) as Json;
      const flaw = cursor.at < body.length ? 'bytes are left after its last field' : cursor.flaw;
      return flaw ? new Rejection(flaw) : value;
    } catch (error) {
      if (error instanceof Rejection) return error;
      throw error;
    }
  };
  return (body) => {
    const bare = attempt(body, 0);
    const mayHavePrefix = body[0] === 0 && body.length > REGISTRY_PREFIX_BYTES;
    // No registry has 16 million schemas, so a real prefix starts with two zeros.
    if (!(bare instanceof Rejection) && !(mayHavePrefix && body[1] === 0)) return bare;
    const prefixed = mayHavePrefix ? attempt(body, REGISTRY_PREFIX_BYTES) : bare;
    if (bare instanceof Rejection && prefixed instanceof Rejection) {
      const { message } = body[1] === 0 ? prefixed : bare;
      throw new Rejection(`Not Avro of the schema in bronze.avro: ${message}. Name the schema that the sender used.`);
    }
    if (bare instanceof Rejection) return prefixed as Json;
    if (prefixed instanceof Rejection) return bare;
    throw new Rejection(
      "The body is valid Avro both with and without a Schema Registry's prefix. Send it in an Avro container.",
    );
  };
}

/**
 * The values of a container, a block at a time. `bytes` and `fixed` stay buffers. Throws a `Rejection` at any damage.
 */
export async function* readAvroContainer(parts: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncIterable<AvroValue[]> {
  const input = new ByteWindow();
  const blocks = avroBlocks(input, true);
  function* ready(): Iterable<AvroValue[]> {
    for (let next = blocks.next(); !next.done && next.value !== NEEDS_INPUT; next = blocks.next()) {
      const { data = [], reason = data.find((datum) => datum.reason)?.reason } = next.value;
      if (reason) throw new Rejection(reason);
      yield data.map(({ value }) => value);
    }
  }
  for await (const part of parts) {
    input.push(part);
    yield* ready();
  }
  input.finish();
  yield* ready();
}

/**
 * Reads the input as a container. A damaged block is yielded with a reason, and reading resumes at the next sync
 * marker.
 */
export function* avroBlocks(input: ByteWindow, keepsBytes: boolean): Parser<void, AvroBlock> {
  let header: Header;
  try {
    header = yield* readHeader(input, keepsBytes);
  } catch (error) {
    yield* skipPast(input, undefined);
    const reason = `The Avro container's header cannot be read: ${causeOf(error)}.`;
    return yield { start: 0, end: input.position, reason, bytes: input.slice(0, input.position) };
  }
  for (;;) {
    const start = input.position;
    input.retainFrom = start;
    yield* input.fill(BLOCK_START_BYTES);
    if (start === input.end) return;
    let block: AvroBlock;
    try {
      const data = yield* readBlock(input, header);
      block = { start, end: input.position, data };
    } catch (error) {
      if (input.position === start) yield* skipPast(input, header.sync);
      const bytes = input.slice(start, input.position);
      const reason = `A block of the Avro container cannot be read: ${causeOf(error)}.`;
      block = { start, end: input.position, reason, bytes: bytes && Buffer.concat([header.bytes, bytes]) };
    }
    yield block;
  }
}

function causeOf(error: unknown): string {
  if (!(error instanceof Rejection)) throw error;
  return error.message.replace(/\.$/, '');
}

function* readHeader(input: ByteWindow, keepsBytes: boolean): Parser<Header> {
  yield* input.fill(HEADER_VIEW);
  if (!isAvroContainer(input.bytes)) throw new Rejection('it does not start as one');
  const cursor = new AvroCursor(input.bytes, AVRO_MAGIC.length);
  const metadata = new Map<string, Buffer>();
  cursor.items(() => metadata.set(cursor.text(), cursor.take()));
  cursor.take(SYNC_BYTES);
  const schema = Buffer.from(metadata.get('avro.schema') ?? '');
  const codec = metadata.get('avro.codec')?.toString() ?? 'null';
  if (!['null', 'deflate', 'snappy'].includes(codec))
    throw new Rejection(`its codec is ${JSON.stringify(codec)}. Write it with null, deflate or snappy`);
  const read = readerFor(schema.toString(), keepsBytes);
  const bytes = Buffer.from(input.bytes.subarray(0, cursor.at));
  input.position = cursor.at;
  return { bytes, schema, codec, sync: bytes.subarray(-SYNC_BYTES), read };
}

const MOST_REMEMBERED = 50;
const readers = new Map<string, AvroReader>();

/** Compiles a schema, with a cache: each event of a hub may be a container with the same schema. */
function readerFor(text: string, keepsBytes: boolean): AvroReader {
  const key = `${keepsBytes} ${text}`;
  let reader = readers.get(key);
  if (!reader) {
    try {
      reader = compileAvro(JSON.parse(text), keepsBytes);
    } catch (error) {
      throw new Rejection(`its schema is not valid (${messageOf(error).toWellFormed()})`);
    }
    if (readers.size >= MOST_REMEMBERED) readers.clear();
    readers.set(key, reader);
  }
  return reader;
}

/** Moves past the block once its end is known, even if its content then fails. */
function* readBlock(input: ByteWindow, header: Header): Parser<AvroDatum[]> {
  const sizes = new AvroCursor(input.bytes.subarray(input.position - input.base));
  const count = sizes.long();
  const size = sizes.long();
  if (typeof count !== 'number' || typeof size !== 'number' || count < 0 || size < 0 || size > LARGEST_BLOCK)
    throw new Rejection(`it is damaged, or larger than ${sizeText(LARGEST_BLOCK)}`);
  yield* input.fill(sizes.at + size + SYNC_BYTES);
  const frame = new AvroCursor(input.bytes.subarray(input.position - input.base), sizes.at);
  const compressed = frame.take(size);
  if (!frame.take(SYNC_BYTES).equals(header.sync)) throw new Rejection("it does not end with the file's marker");
  input.position += frame.at;

  const cursor = new AvroCursor(decompress(compressed, header.codec));
  const data: AvroDatum[] = [];
  cursor.repeat(count, () => {
    const start = cursor.at;
    cursor.flaw = undefined;
    const value = header.read(cursor, 0);
    const bytes = cursor.bytes.subarray(start, cursor.at);
    const reason = cursor.flaw && `The Avro record cannot be stored: ${cursor.flaw}.`;
    data.push({ value, bytes, reason, asContainer: () => containerOf(bytes, header) });
  });
  if (cursor.at < cursor.bytes.length) throw new Rejection('bytes are left after its last record');
  return data;
}

function decompress(compressed: Buffer, codec: string): Buffer {
  if (codec === 'null') return compressed;
  try {
    return codec === 'deflate' ? inflateRawSync(compressed, { maxOutputLength: LARGEST_BLOCK }) : unsnappy(compressed);
  } catch (error) {
    throw new Rejection(`its ${codec} data is damaged, or passes ${sizeText(LARGEST_BLOCK)} (${messageOf(error)})`);
  }
}

/** Snappy starts with its unpacked length, and Avro puts a checksum after it. */
function unsnappy(compressed: Buffer): Buffer {
  let length = 0;
  for (const [index, byte] of compressed.subarray(0, 5).entries()) {
    length += (byte & 0x7f) * 128 ** index;
    if (byte < 0x80) break;
  }
  if (length > LARGEST_BLOCK) throw new Error('too large');
  const bytes = uncompressSync(compressed.subarray(0, -4), { asBuffer: true }) as Buffer;
  if (crc32(bytes) !== compressed.readUInt32BE(compressed.length - 4)) throw new Error('wrong checksum');
  return bytes;
}

function containerOf(datum: Buffer, { schema, sync }: Header): Buffer {
  const metadata = METADATA.toBuffer({ 'avro.schema': schema });
  return Buffer.concat([AVRO_MAGIC, metadata, sync, LONG.toBuffer(1), LONG.toBuffer(datum.length), datum, sync]);
}

/** Moves past the next sync marker, or to the end of the input. */
function* skipPast(input: ByteWindow, marker: Buffer | undefined): Parser<void> {
  for (;;) {
    const found = marker ? input.bytes.indexOf(marker, input.position - input.base) : -1;
    if (found >= 0 || input.finished) {
      input.position = found >= 0 ? input.base + found + SYNC_BYTES : input.end;
      return;
    }
    input.position = Math.max(input.position, input.end - SYNC_BYTES);
    yield* input.fill(HEADER_VIEW);
  }
}
