import { SiltError } from '../../errors';
import { Kernel } from '../../kernel/kernel';
import { parseTimestamp } from '../../schema/timestamps';
import type { EventBatch } from './event-batch';
import { type RawMetadata, textOf } from './raw-metadata';

type Properties = Record<string, unknown>;
type Parser = (value: unknown) => number | undefined;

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
  if (!areBuffers(bodies)) {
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
  const column = (name: string, given: unknown, keys: string[], read: Parser): Float64Array => {
    const list = aligned(given) ?? [];
    const values = new Float64Array(bodies.length);
    let index = parseInto(values, list, 0, read);
    while (index < values.length) {
      let value: number | undefined;
      for (const key of keys) value ??= read(inSystem(index, key));
      if (value === undefined)
        throw incomplete(`${name} for event ${index + 1} of ${bodies.length} in partition ${partition}`);
      values[index] = value;
      index = parseInto(values, list, index + 1, read);
    }
    return values;
  };
  const sequences = metadata.sequenceNumberArray ?? raw.SequenceNumberArray?.collectionSint64?.sint64;
  const eachTime = (): Float64Array => {
    const times = metadata.enqueuedTimeUtcArray ?? parsed('EnqueuedTimeUtcArray');
    return column('enqueued time', times, ['enqueuedTimeUtc', 'EnqueuedTimeUtc', 'x-opt-enqueued-time'], readTime);
  };
  const sequenceKeys = ['sequenceNumber', 'SequenceNumber', 'x-opt-sequence-number'];
  return {
    partition,
    sequences: column('sequence number', sequences, sequenceKeys, readSequence),
    enqueuedAt: readTimes(textOf(raw.EnqueuedTimeUtcArray), bodies.length) ?? eachTime(),
    bodies,
  };
}

/** The host sends all of a batch's bodies in one form, so the first stands for the others. */
function areBuffers(bodies: unknown): bodies is Buffer[] {
  return Array.isArray(bodies) && (bodies.length === 0 || Buffer.isBuffer(bodies[0]));
}

/** Parses the items from `first` on. Returns the index of the first that is missing or unusable. */
function parseInto(values: Float64Array, items: readonly unknown[], first: number, read: Parser): number {
  let index = first;
  for (; index < items.length; index++) {
    const value = read(items[index]);
    if (value === undefined) break;
    values[index] = value;
  }
  return index;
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
