import { collectGarbage } from '../../garbage';
import type { Lake } from '../../lake/lake';
import { statedSize } from '../../shape/encoding';

export interface BatchSize {
  bytes: number;
  /** Whether any body is over `LARGE_BODY_BYTES` once it is unpacked. */
  hasLargeBody: boolean;
}

const LARGE_BODY_BYTES = 4 << 20;
/** Deflate cannot pack tighter than this, so the bytes of a small body need not be looked at. */
const BEST_GZIP_RATIO = 1032;

export function sizeOf(bodies: readonly Buffer[]): BatchSize {
  const size = { bytes: 0, hasLargeBody: false };
  for (let index = 0; index < bodies.length; index++) {
    const body = bodies[index] as Buffer;
    size.bytes += body.length;
    if (body.length * BEST_GZIP_RATIO > LARGE_BODY_BYTES) size.hasLargeBody ||= statedSize(body) > LARGE_BODY_BYTES;
  }
  return size;
}

/**
 * Runs `stage` for one part of a large batch. To bound memory, an instance runs one such part at a time, however many
 * partitions it owns. V8 lets garbage grow in proportion to live memory, which includes the host's whole batch, so
 * garbage is collected after each part.
 */
export function asLargePart<T>(lake: Lake, stage: () => Promise<T>): Promise<T> {
  return lake.inTurn('large part', () => stage().finally(collectGarbage));
}
