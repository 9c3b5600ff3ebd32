// The global `Buffer` is a getter, which a loop would call for each event.
import { Buffer } from 'node:buffer';
import { SiltError } from '../../errors';
import { Kernel } from '../../kernel/kernel';
import { parseTimestamp } from '../../schema/timestamps';
import type { EventBatch } from './event-batch';
import { type RawMetadata, textOf } from './raw-metadata';

type Properties = Record<string, unknown>;

/** What the Event Hubs trigger tells about a batch. Hosts and workers differ in which parts they send, and in what form. */
export interface TriggerMetadata {
  partitionContext?: Properties;
  triggerPartitionContext?: Properties;
  sequenceNumberArray?: unknown[];
  enqueuedTimeUtcArray?: unknown[];
  partitionKeyArray?: unknown[];
  propertiesArray?: (Properties | null)[];
  systemPropertiesArray?: (Properties | null)[];
}

/**
 * Combines the trigger's bodies and metadata into a batch. It throws rather than guess a missing position: the host
 * then retries, and no event is lost or duplicated.
 */
export function readEventBatch(bodies: unknown, metadata: TriggerMetadata = {}, raw: RawMetadata = {}): EventBatch {
  if (!Array.isArray(bodies) || !areBuffers(bodies)) {
    throw new SiltError(
      'The Event Hubs trigger did not deliver a list of binary bodies. It needs cardinality "many" and dataType "binary".',
    );
  }
  const partition = partitionOf(metadata);
  if (partition === undefined) throw incomplete('partitionContext.partitionId');

  const aligned = <T>(list: unknown): T[] | undefined =>
    Array.isArray(list) && list.length === bodies.length ? list : undefined;
  const parsed = (name: string): unknown => JSON.parse(textOf(raw[name]) ?? 'null');
  let system: (Properties | null)[] | undefined;
  const inSystem = (index: number, key: string): unknown => {
    system ??= aligned(metadata.systemPropertiesArray ?? parsed('SystemPropertiesArray')) ?? [];
    return system[index]?.[key];
  };
  const column = (
    name: string,
    given: unknown,
    keys: string[],
    read: (value: unknown) => number | undefined,
  ): number[] => {
    const list = aligned(given);
    return bodies.map((_, index) => {
      let value = read(list?.[index]);
      for (const key of keys) value ??= read(inSystem(index, key));
      if (value !== undefined) return value;
      throw incomplete(`${name} for event ${index + 1} of ${bodies.length} in partition ${partition}`);
    });
  };
  const sequences = metadata.sequenceNumberArray ?? raw.SequenceNumberArray?.collectionSint64?.sint64;
  const eachTime = (): number[] => {
    const times = metadata.enqueuedTimeUtcArray ?? parsed('EnqueuedTimeUtcArray');
    return column('enqueued time', times, ['enqueuedTimeUtc', 'EnqueuedTimeUtc', 'x-opt-enqueued-time'], readTime);
  };
  const eachSequence = (): number[] =>
    column('sequence number', sequences, ['sequenceNumber', 'SequenceNumber', 'x-opt-sequence-number'], readSequence);
  return {
    partition,
    sequences: readSequences(aligned(sequences)) ?? eachSequence(),
    enqueuedAt: readTimes(textOf(raw.EnqueuedTimeUtcArray), bodies.length) ?? eachTime(),
    bodies,
  };
}

function areBuffers(items: readonly unknown[]): items is Buffer[] {
  for (let index = 0; index < items.length; index++) if (!(items[index] instanceof Buffer)) return false;
  return true;
}

/** Undefined unless every item is a sequence number. */
function readSequences(items: readonly unknown[] | undefined): number[] | undefined {
  if (!items) return undefined;
  const sequences = new Array<number>(items.length);
  for (let index = 0; index < items.length; index++) {
    const sequence = readSequence(items[index]);
    if (sequence === undefined) return undefined;
    sequences[index] = sequence;
  }
  return sequences;
}

/**
 * The fast path for enqueued times, in microseconds. Undefined unless the text is a JSON list of exactly `count` valid
 * times.
 */
function readTimes(text: string | undefined, count: number): Float64Array | undefined {
  if (text === undefined) return undefined;
  const kernel = Kernel.borrow();
  const to = kernel.call.allocate(8 * count);
  const isRead = kernel.call.readTimes(kernel.write(text).start, count, to);
  const times = isRead ? kernel.doubles.slice(to >> 3, (to >> 3) + count) : undefined;
  kernel.giveBack();
  return times;
}

export function partitionOf(metadata: TriggerMetadata = {}): string | undefined {
  const id = (metadata.partitionContext ?? metadata.triggerPartitionContext)?.partitionId;
  return typeof id === 'string' || typeof id === 'number' ? String(id) : undefined;
}

function incomplete(what: string): SiltError {
  return new SiltError(`The Event Hubs trigger gave no usable ${what}. Check that host.json names extension bundle 4.`);
}

/** Reads a sequence number from a number, a string of digits, or a protobuf `Long` with `low` and `high`. */
export function readSequence(value: unknown): number | undefined {
  let sequence = value;
  if (typeof value === 'bigint' || (typeof value === 'string' && /^\d+$/.test(value))) sequence = Number(value);
  else if (typeof value === 'object' && value !== null && 'low' in value && 'high' in value) {
    sequence = Number(value.high) * 2 ** 32 + (Number(value.low) >>> 0);
  }
  return Number.isSafeInteger(sequence) && (sequence as number) >= 0 ? (sequence as number) : undefined;
}

/** Reads a time as microseconds since 1970. Text with no zone is UTC, which is how the host sends it. */
export function readTime(value: unknown): number | undefined {
  let micros: unknown;
  if (value instanceof Date) micros = value.getTime() * 1000;
  else if (typeof value === 'string') micros = parseTimestamp(value);
  return typeof micros === 'number' && micros >= 0 ? micros : undefined;
}
