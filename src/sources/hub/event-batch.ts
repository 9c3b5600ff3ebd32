import type { BatchProperties, EventProperties } from './event-properties';

/** An event before a hub has given it a position. */
export interface SentEvent {
  body: Buffer;
  /** The partition key and properties that the event carries beside its body. */
  carried?: EventProperties;
}

/** Events of one partition, as parallel lists. */
export interface EventBatch {
  /** The hub's name. Absent for a replay, which counts as the table's first hub. */
  hub?: string;
  partition: string;
  sequences: Float64Array;
  /** Microseconds since 1970. */
  enqueuedAt: Float64Array;
  /** A time that is a whole second stands for any moment of that second, as in Capture's files. */
  isToTheSecond?: boolean;
  bodies: Buffer[];
  /** Each event's partition key and properties. Absent if no event has any. */
  carried?: BatchProperties;
}

/** When an event was enqueued, in milliseconds. */
export function enqueuedMsOf({ enqueuedAt }: EventBatch, event: number): number {
  return Math.floor((enqueuedAt[event] as number) / 1000);
}

/**
 * The latest that an event may have been enqueued, in milliseconds. It differs from `enqueuedMsOf` only for truncated
 * times.
 */
export function latestEnqueuedMsOf(batch: EventBatch, event: number): number {
  const time = enqueuedMsOf(batch, event);
  return batch.isToTheSecond && time % 1000 === 0 ? time + 999 : time;
}
