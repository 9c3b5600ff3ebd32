import { collectGarbage } from '../garbage';
import type { Lake } from '../lake/lake';

export function bytesOf(bodies: readonly Buffer[]): number {
  return bodies.reduce((sum, body) => sum + body.length, 0);
}

/**
 * Shapes and uploads one part of a large batch. An instance does one such part at a time, however many partitions it has.
 * V8 lets garbage grow with what is alive, and the host's bodies are alive, so each part's garbage is collected at once.
 */
export function asLargePart<T>(lake: Lake, stage: () => Promise<T>): Promise<T> {
  return lake.inTurn('large part', () => stage().finally(collectGarbage));
}
