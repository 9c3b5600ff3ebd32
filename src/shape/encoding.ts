/** Recognises and removes what can wrap a body: gzip, UTF-16 and a Schema Registry's prefix. */

import { gunzipSync } from 'node:zlib';
import { errorCode, messageOf, Rejection } from '../errors';
import { OPEN_ARRAY, OPEN_OBJECT, pastBlanks } from './json/value-scanner';
import { LIMITS, sizeText } from './limits';

export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

export const AVRO_MAGIC = Buffer.from('Obj\x01');
/** A Schema Registry puts a zero, and then the schema's number in four bytes, before each body. */
export const REGISTRY_PREFIX_BYTES = 5;

export function isAvroContainer(bytes: Buffer): boolean {
  return bytes[0] === AVRO_MAGIC[0] && AVRO_MAGIC.equals(bytes.subarray(0, AVRO_MAGIC.length));
}

export function isGzip(bytes: Buffer): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

/**
 * A body's size once it is unpacked. For gzip that is only a claim, in its last four bytes (ISIZE):
 * https://www.rfc-editor.org/rfc/rfc1952#section-2.3.1
 */
export function statedSize(body: Buffer): number {
  const { length } = body;
  if (!isGzip(body) || length <= 8) return length;
  let size = 0;
  for (let at = length - 1; at >= length - 4; at--) size = 256 * size + (body[at] as number);
  return size;
}

/** JSON starts with an ASCII character, so a zero byte beside it shows UTF-16 even with no byte-order mark. */
export function detectEncoding(bytes: Buffer): Encoding {
  if (bytes.length < 2) return 'utf-8';
  const [first, second] = [bytes[0], bytes[1]];
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? 'utf-16be' : 'utf-8';
}

/** Turns UTF-16 into UTF-8, a part at a time; call it last with nothing. */
export function transcoder(encoding: Encoding): (part?: Buffer) => Buffer {
  const decoder = new TextDecoder(encoding, { fatal: true });
  return (part) => {
    try {
      return Buffer.from(decoder.decode(part, { stream: part !== undefined }));
    } catch {
      throw utf16Rejection();
    }
  };
}

function utf16Rejection(): Rejection {
  return new Rejection('The bytes start as UTF-16 but are not valid UTF-16. Save them as UTF-8.');
}

export function gzipRejection(error: unknown): Rejection {
  return new Rejection(`The gzip data is damaged or cut short (${messageOf(error)}).`);
}

export function unpackedRejection(limit: number, format: string = 'gzip'): Rejection {
  return new Rejection(`The ${format} data unpacks past the limit of ${sizeText(limit)}.`);
}

/**
 * An event's body, decompressed and in UTF-8. Invalid UTF-8 is detected later, so that only its own line is rejected.
 */
export function decodeBody(body: Buffer): Buffer {
  const bytes = withoutRegistryPrefix(gunzipped(body));
  const encoding = detectEncoding(bytes);
  if (encoding === 'utf-8') return bytes;
  // Making a `transcoder` takes longer than reading a small body.
  if (bytes.length % 2 === 1) throw utf16Rejection();
  const text = (encoding === 'utf-16le' ? bytes : Buffer.from(bytes).swap16()).toString('utf16le');
  if (!text.isWellFormed()) throw utf16Rejection();
  return Buffer.from(text.startsWith('\ufeff') ? text.slice(1) : text);
}

export function gunzipped(body: Buffer): Buffer {
  if (!isGzip(body)) return body;
  try {
    return gunzipSync(body, { maxOutputLength: LIMITS.unpackedEventBytes });
  } catch (error) {
    throw errorCode(error) === 'ERR_BUFFER_TOO_LARGE'
      ? unpackedRejection(LIMITS.unpackedEventBytes)
      : gzipRejection(error);
  }
}

/** Strips the prefix from a JSON body. UTF-16 can start with a zero byte too, but has more zeros further on. */
function withoutRegistryPrefix(bytes: Buffer): Buffer {
  if (bytes[0] !== 0 || bytes.length <= REGISTRY_PREFIX_BYTES) return bytes;
  const rest = bytes.subarray(REGISTRY_PREFIX_BYTES);
  const first = rest[pastBlanks(rest, 0)];
  if ((first === OPEN_OBJECT || first === OPEN_ARRAY) && !rest.includes(0)) return rest;
  if (bytes[1] !== 0) return bytes;
  throw new Rejection(
    "The bytes are neither UTF-8 nor UTF-16, and may start with a Schema Registry's prefix. If they are Avro, name their schema in bronze.avro.",
  );
}
