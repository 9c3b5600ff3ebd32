import { Rejection, UsageError } from '../../errors';
import type { Finding } from '../../findings/finding';
import { type AvroBlock, avroBlocks } from '../../shape/avro/decode';
import { ByteWindow, NEEDS_INPUT } from '../../shape/json/byte-window';
import { InputError } from '../files/text-stream';
import type { CaptureFile } from './capture-files';
import { type CapturePathParts, capturePathParser } from './capture-names';
import { capturedEvent } from './captured-event';
import type { RecordedEvent } from './recorded-line';
import { Batcher, type Delivery } from './recording';

export interface CaptureOptions {
  /** Capture's file name format, if it is not the default. */
  captureFormat?: string;
  /** The partition of files whose paths name none. */
  partition?: string;
}

type NamedFile = CaptureFile & CapturePathParts;

/** The Capture files of one hub. */
export class Capture {
  /** The hub's name, if the paths include it. */
  readonly hub: string | undefined;
  readonly #partitions = new Map<string, NamedFile[]>();

  /** Throws rather than guess a partition, or mix two hubs: either would make new events look like stored ones. */
  constructor(files: readonly CaptureFile[], { captureFormat, partition }: CaptureOptions) {
    const nameOf = capturePathParser(captureFormat);
    const hubs = new Set<string>();
    for (const file of files) {
      const name = nameOf(file.path) ?? (partition === undefined ? undefined : { partition });
      if (!name) {
        throw new UsageError(
          `The path ${file.path} does not say which partition it is from. Give the hub's Capture file name format with --capture-format, or the partition with --partition.`,
        );
      }
      if (partition !== undefined && name.partition !== partition) {
        throw new UsageError(`${file.path} is from partition ${name.partition}. Leave --partition out.`);
      }
      if (name.hub !== undefined) hubs.add([name.namespace ?? [], name.hub].flat().join('/').toLowerCase());
      this.hub ??= name.hub;
      const group = this.#partitions.get(name.partition) ?? [];
      group.push({ ...file, ...name });
      this.#partitions.set(name.partition, group);
    }
    if (hubs.size > 1) {
      throw new UsageError(`These Capture files are of several hubs: ${[...hubs].join(', ')}. Give one hub's folder.`);
    }
  }

  /**
   * Yields batches one partition after another, oldest event first. Only one Avro block and one batch are in memory at
   * a time.
   */
  async *deliveries(batchSize: number, onUnreadable: (failure: Finding) => void): AsyncIterable<Delivery> {
    for (const files of this.#partitions.values()) {
      const batcher = new Batcher(batchSize);
      for (const file of await oldestFirst(files)) {
        for await (const events of eventsOf(file, onUnreadable)) {
          for (const event of events) {
            const full = batcher.add(event);
            if (full) yield full;
          }
        }
      }
      yield* batcher.rest();
    }
  }
}

/** Sorts files by the times in their paths, or else by their first events. */
async function oldestFirst(files: readonly NamedFile[]): Promise<NamedFile[]> {
  const placed: { file: NamedFile; time: number; sequence: number }[] = [];
  const haveTimes = files.every(({ startedAt }) => startedAt !== undefined);
  for (const file of files) {
    const first = haveTimes ? undefined : await firstEventOf(file);
    const time = first ? Date.parse(first.enqueuedTimeUtc) : (file.startedAt ?? 0);
    placed.push({ file, time, sequence: first?.sequenceNumber ?? 0 });
  }
  return placed.sort((a, b) => a.time - b.time || a.sequence - b.sequence).map(({ file }) => file);
}

async function firstEventOf(file: NamedFile): Promise<RecordedEvent | undefined> {
  for await (const [first] of eventsOf(file, () => undefined)) if (first) return first;
  return undefined;
}

/**
 * Yields a file's events, one Avro block at a time. A damaged block or record has no sequence number to be quarantined
 * under, so it is reported and skipped.
 */
async function* eventsOf(file: NamedFile, onUnreadable: (failure: Finding) => void): AsyncIterable<RecordedEvent[]> {
  try {
    for await (const { data = [], reason, start } of blocksOf(file.open())) {
      const reasons = reason === undefined ? [] : [reason];
      const events: RecordedEvent[] = [];
      for (const datum of data) {
        try {
          if (datum.reason) throw new Rejection(datum.reason);
          events.push(capturedEvent(datum.value, file.partition));
        } catch (error) {
          if (!(error instanceof Rejection)) throw error;
          reasons.push(error.message);
        }
      }
      for (const reason of reasons) {
        onUnreadable({ code: 'capture_block_unreadable', args: { file: file.path, offset: start, reason } });
      }
      yield events;
    }
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    onUnreadable({ code: 'failed', args: { message: error.message } });
  }
}

async function* blocksOf(parts: AsyncIterable<Buffer>): AsyncIterable<AvroBlock> {
  const input = new ByteWindow();
  const blocks = avroBlocks(input, true);
  function* ready(): Iterable<AvroBlock> {
    for (let next = blocks.next(); !next.done && next.value !== NEEDS_INPUT; next = blocks.next()) yield next.value;
  }
  let length = 0;
  for await (const part of parts) {
    length += part.length;
    input.push(part);
    yield* ready();
  }
  input.finish();
  // A file of no bytes holds no event.
  if (length > 0) yield* ready();
}
