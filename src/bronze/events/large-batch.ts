import { collectGarbage } from '../../garbage';
import type { Lake } from '../../lake/lake';
import { isGzip } from '../../shape/encoding';

export interface BatchSize {
  bytes: number;
  /** Of the largest body, once it is unpacked. */
  mostUnpacked: number;
}

export function sizeOf(bodies: readonly Buffer[]): BatchSize {
  let bytes = 0;
  let mostUnpacked = 0;
  for (let index = 0; index < bodies.length; index++) {
    const body = bodies[index] as Buffer;
    bytes += body.length;
    // Gzip ends with the size of its content.
    const unpacked = isGzip(body) && body.length > 8 ? body.readUInt32LE(body.length - 4) : body.length;
    if (unpacked > mostUnpacked) mostUnpacked = unpacked;
  }
  return { bytes, mostUnpacked };
}

/**
 * Shapes and uploads one part of a large batch. An instance does one such part at a time, however many partitions it has.
 * V8 lets garbage grow with what is alive, and the host's bodies are alive, so each part's garbage is collected at once.
 */
export function asLargePart<T>(lake: Lake, stage: () => Promise<T>): Promise<T> {
  return lake.inTurn('large part', () => stage().finally(collectGarbage));
}
