import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { errorCode, messageOf, Rejection, SiltError } from '../../errors';
import { CSV_VIEW, csvReason } from '../../shape/csv';
import { detectEncoding, gzipRejection, isGzip, transcoder, unpackedRejection } from '../../shape/encoding';
import { LIMITS } from '../../shape/limits';

/** An input as a whole could not be read. */
export class InputError extends SiltError {}

export async function* readLocalFile(path: string): AsyncIterable<Buffer> {
  try {
    yield* path === '-' ? process.stdin : createReadStream(path, { highWaterMark: 1 << 20 });
  } catch (error) {
    const reason = errorCode(error) === 'ENOENT' ? 'there is no such file. Check the path' : messageOf(error);
    throw new InputError(`Cannot read ${path}: ${reason}.`);
  }
}

/** Streams a file's bytes, gunzipped and converted to UTF-8. Throws a `Rejection` if they cannot be. */
export async function* decodeStream(raw: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const packed = await peek(raw);
  const text = isGzip(packed.head) ? await peek(gunzip(packed.all)) : packed;
  const encoding = detectEncoding(text.head);
  if (encoding === 'utf-8') return yield* text.all;
  const transcode = transcoder(encoding);
  for await (const part of text.all) yield transcode(part);
  yield transcode();
}

/** `decodeStream` for a file that should be JSON. A CSV file is rejected once as a whole, rather than line by line. */
export async function* decodeJsonFile(raw: AsyncIterable<Buffer>, name: string): AsyncIterable<Buffer> {
  const { head, all } = await peek(decodeStream(raw), CSV_VIEW);
  const reason = csvReason(head, name);
  // Throw inside the loop, because leaving the loop closes the file.
  for await (const part of all) {
    if (reason) throw new Rejection(reason);
    yield part;
  }
}

/**
 * Looks ahead in a stream. `head` has at least `length` bytes, if there are that many, and `all` is the whole stream
 * from its start.
 */
export async function peek(
  parts: AsyncIterable<Buffer>,
  length: number = 2,
): Promise<{ head: Buffer; all: AsyncIterable<Buffer> }> {
  const iterator = parts[Symbol.asyncIterator]();
  let head: Buffer = Buffer.alloc(0);
  while (head.length < length) {
    const next = await iterator.next();
    if (next.done) break;
    head = head.length === 0 ? next.value : Buffer.concat([head, next.value]);
  }
  async function* all(): AsyncIterable<Buffer> {
    try {
      yield head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { head, all: all() };
}

async function* gunzip(packed: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let size = 0;
  try {
    // The callback has nothing to do: a failure on either side ends the loop below with that error.
    const unpacked = pipeline(Readable.from(packed), createGunzip({ chunkSize: 1 << 18 }), () => undefined);
    for await (const part of unpacked) {
      size += part.length;
      if (size > LIMITS.unpackedFileBytes) throw unpackedRejection(LIMITS.unpackedFileBytes);
      yield part;
    }
  } catch (error) {
    throw errorCode(error)?.startsWith('Z_') ? gzipRejection(error) : error;
  }
}
