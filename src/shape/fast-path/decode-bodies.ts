import { randomBytes } from 'node:crypto';
import { constants, gunzipSync, gzipSync } from 'node:zlib';
import { Rejection } from '../../errors';
import { asUtf8, isGzip, statedSize } from '../encoding';
import { OPEN_ARRAY, OPEN_OBJECT } from '../json/value-scanner';

/** A gzip member's header and trailer. */
const LEAST_GZIP_BYTES = 18;

/** Bytes that no sender can know, and the same as a gzip member. See `gunzipTogether`. */
const SEPARATOR = randomBytes(8);
const GZIPPED_SEPARATOR = gzipSync(SEPARATOR, { level: constants.Z_NO_COMPRESSION });

/** Whether a body starts as JSON in UTF-8 does, and so needs no decoding. */
export function isPlainJson(body: Buffer): boolean {
  return (body[0] === OPEN_OBJECT || body[0] === OPEN_ARRAY) && body[1] !== 0;
}

/**
 * Decodes the bodies whose numbers are first in `messages`, as `decodeBody` does one. It takes as many as `room` holds
 * by their stated sizes, and unpacks no more than that. A body that cannot be decoded is left as it is, so the kernel
 * declines it, and the reference path says why.
 */
export function decodeBodies(bodies: readonly Buffer[], messages: Int32Array, room: number): Buffer[] {
  const texts = firstBodies(bodies, messages, room);
  const gzipped = gzippedAmong(texts);
  if (gzipped.length > 0) gunzipAt(texts, gzipped);
  return texts.map(decoded);
}

// Each loop has a small function of its own. V8 compiles a function with a hot loop together with all that it calls,
// and for zlib's wrappers that takes longer than unpacking several batches.

function firstBodies(bodies: readonly Buffer[], messages: Int32Array, room: number): Buffer[] {
  const taken: Buffer[] = [];
  for (let at = 0, bytes = 0; at < messages.length; at++) {
    const body = bodies[messages[at] as number] as Buffer;
    bytes += Math.max(body.length, statedSize(body)) + 1;
    if (bytes > room) break;
    taken.push(body);
  }
  return taken;
}

function gzippedAmong(bodies: readonly Buffer[]): number[] {
  const indexes: number[] = [];
  for (let at = 0; at < bodies.length; at++) {
    const body = bodies[at] as Buffer;
    if (isGzip(body) && body.length > LEAST_GZIP_BYTES) indexes.push(at);
  }
  return indexes;
}

function decoded(bytes: Buffer): Buffer {
  if (isPlainJson(bytes)) return bytes;
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return bytes.subarray(3);
  try {
    return asUtf8(bytes);
  } catch (error) {
    if (error instanceof Rejection) return bytes;
    throw error;
  }
}

/** If any of the bodies is unusual, they are halved until it is alone. */
function gunzipAt(bodies: Buffer[], indexes: readonly number[]): void {
  const unpacked = gunzipTogether(indexes.map((index) => bodies[index] as Buffer));
  if (unpacked) {
    indexes.forEach((index, at) => {
      bodies[index] = unpacked[at] as Buffer;
    });
  } else if (indexes.length > 1) {
    gunzipAt(bodies, indexes.slice(0, indexes.length >> 1));
    gunzipAt(bodies, indexes.slice(indexes.length >> 1));
  }
}

/**
 * Starting zlib takes longer than unpacking a small body, so the bodies are joined as the members of one gzip file,
 * each followed by the separator. The result is cut by their stated sizes. Undefined unless a separator is found at
 * each cut, since a wrong size would give one body another's bytes.
 */
function gunzipTogether(bodies: readonly Buffer[]): Buffer[] | undefined {
  const sizes = bodies.map(statedSize);
  const total = sizes.reduce((sum, size) => sum + size + SEPARATOR.length, 0);
  const room = total + constants.Z_MIN_CHUNK;
  let whole: Buffer;
  try {
    whole = gunzipSync(withSeparators(bodies), { chunkSize: room, maxOutputLength: room });
  } catch {
    return undefined;
  }
  return whole.length === total ? cutAtSeparators(whole, sizes) : undefined;
}

function withSeparators(bodies: readonly Buffer[]): Buffer {
  const joined = Buffer.allocUnsafe(bodies.reduce((sum, body) => sum + body.length + GZIPPED_SEPARATOR.length, 0));
  bodies.reduce((start, body) => {
    joined.set(body, start);
    joined.set(GZIPPED_SEPARATOR, start + body.length);
    return start + body.length + GZIPPED_SEPARATOR.length;
  }, 0);
  return joined;
}

function cutAtSeparators(whole: Buffer, sizes: readonly number[]): Buffer[] | undefined {
  const pieces: Buffer[] = [];
  for (let at = 0, start = 0; at < sizes.length; at++) {
    const end = start + (sizes[at] as number);
    if (!isSeparatorAt(whole, end)) return undefined;
    pieces.push(whole.subarray(start, end));
    start = end + SEPARATOR.length;
  }
  return pieces;
}

function isSeparatorAt(bytes: Buffer, start: number): boolean {
  for (let at = 0; at < SEPARATOR.length; at++) if (bytes[start + at] !== SEPARATOR[at]) return false;
  return true;
}
