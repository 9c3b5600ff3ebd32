import { isUtf8 } from 'node:buffer';
import { messageOf, Rejection } from '../../errors';
import { decodeStream, InputError } from '../files/text-stream';
import { parseLine, type RecordedEvent, UsualLines } from './recorded-line';
import type { TriggerMetadata } from './trigger-metadata';

/** A batch as the Event Hubs trigger delivers it. */
export interface Delivery {
  bodies: Buffer[];
  metadata: Required<Pick<TriggerMetadata, 'sequenceNumberArray' | 'enqueuedTimeUtcArray'>> & {
    partitionContext: { partitionId: string };
  };
}

/** Large events make smaller batches, as the host's own buffers do. */
const BATCH_BYTES = 64 << 20;
const EXAMPLE =
  '{"partitionId":"0","sequenceNumber":17,"enqueuedTimeUtc":"2026-01-05T10:00:00.250Z","body":"{\\"n\\":1}"}';

/** Gathers events into batches of one partition each. */
export class Batcher {
  readonly #size: number;
  readonly #open = new Map<string, { delivery: Delivery; bytes: number }>();

  constructor(size: number) {
    this.#size = size;
  }

  /** Gives the event's batch if that is now full. */
  add({ partitionId, sequenceNumber, enqueuedTimeUtc, body }: RecordedEvent): Delivery | undefined {
    let open = this.#open.get(partitionId);
    if (!open) {
      const metadata = { partitionContext: { partitionId }, sequenceNumberArray: [], enqueuedTimeUtcArray: [] };
      open = { delivery: { bodies: [], metadata }, bytes: 0 };
      this.#open.set(partitionId, open);
    }
    const { bodies, metadata } = open.delivery;
    bodies.push(body);
    metadata.sequenceNumberArray.push(sequenceNumber);
    metadata.enqueuedTimeUtcArray.push(enqueuedTimeUtc);
    open.bytes += body.length;
    if (bodies.length < this.#size && open.bytes < BATCH_BYTES) return undefined;
    this.#open.delete(partitionId);
    return open.delivery;
  }

  rest(): Delivery[] {
    return [...this.#open.values()].map(({ delivery }) => delivery);
  }
}

/** A recording's events in batches. A line that is no event has no position to be quarantined under, so it is only reported. */
export async function* readRecording(
  name: string,
  raw: AsyncIterable<Buffer>,
  batchSize: number,
  onProblem: (problem: string) => void,
): AsyncIterable<Delivery> {
  const batcher = new Batcher(batchSize);
  let lineNumber = 0;
  try {
    for await (const lines of wholeLines(decodeStream(raw))) {
      const usual = isUtf8(lines) ? new UsualLines(lines) : undefined;
      let start = 0;
      while (start < lines.length) {
        let event = usual?.read(start);
        const end = usual && event ? usual.end : lines.indexOf(0x0a, start);
        lineNumber++;
        let full: Delivery | undefined;
        try {
          event ??= parseLine(lines.subarray(start, end));
          full = event && batcher.add(event);
        } catch (error) {
          onProblem(
            `${name}, line ${lineNumber}: ${messageOf(error)}. A recorded event is one line such as ${EXAMPLE}`,
          );
        }
        if (full) yield full;
        start = end + 1;
      }
    }
  } catch (error) {
    throw error instanceof Rejection ? new InputError(`Cannot read ${name}: ${error.message}`) : error;
  }
  yield* batcher.rest();
}

/** Regroups parts so that each ends with a line feed. */
async function* wholeLines(parts: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let unfinished: Buffer[] = [];
  for await (const part of parts) {
    const first = part.indexOf(0x0a) + 1;
    const last = part.lastIndexOf(0x0a) + 1;
    if (first > 0) {
      yield Buffer.concat([...unfinished, part.subarray(0, first)]);
      yield part.subarray(first, last);
      unfinished = [];
    }
    unfinished.push(part.subarray(last));
  }
  yield Buffer.concat([...unfinished, Buffer.from('\n')]);
}
