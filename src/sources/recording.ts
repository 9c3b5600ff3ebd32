import { isUtf8 } from 'node:buffer';
import { messageOf, Rejection } from '../errors';
import { decodeStream, InputError } from './text-stream';
import { readSequence, readTime, type TriggerMetadata } from './trigger-metadata';

/** A batch as the Event Hubs trigger delivers it. */
export interface Delivery {
  bodies: Buffer[];
  metadata: Required<Pick<TriggerMetadata, 'sequenceNumberArray' | 'enqueuedTimeUtcArray'>> & { partitionContext: { partitionId: string } };
}

export interface RecordedEvent {
  partitionId: string;
  sequenceNumber: number;
  enqueuedTimeUtc: string;
  body: Buffer;
}

/** Large events make smaller batches, as the host's own buffers do. */
const BATCH_BYTES = 64 << 20;
const EXAMPLE = '{"partitionId":"0","sequenceNumber":17,"enqueuedTimeUtc":"2026-01-05T10:00:00.250Z","body":"{\\"n\\":1}"}';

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
      for (let start = 0, end = 0; start < lines.length; start = end + 1) {
        end = lines.indexOf(0x0a, start);
        lineNumber++;
        let full: Delivery | undefined;
        try {
          const event = parseLine(lines.subarray(start, end));
          full = event && batcher.add(event);
        } catch (error) {
          onProblem(`${name}, line ${lineNumber}: ${messageOf(error)}. A recorded event is one line such as ${EXAMPLE}`);
        }
        if (full) yield full;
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
    const [first, last] = [part.indexOf(0x0a) + 1, part.lastIndexOf(0x0a) + 1];
    if (first > 0) {
      yield Buffer.concat([...unfinished, part.subarray(0, first)]);
      yield part.subarray(first, last);
      unfinished = [];
    }
    unfinished.push(part.subarray(last));
  }
  yield Buffer.concat([...unfinished, Buffer.from('\n')]);
}

function parseLine(line: Buffer): RecordedEvent | undefined {
  if (!isUtf8(line)) throw new Error('it is not UTF-8; save the file as UTF-8, or give the body as bodyBase64');
  const text = line.toString().trim();
  if (text === '') return undefined;
  const { partitionId, sequenceNumber, enqueuedTimeUtc, body, bodyBase64 } = JSON.parse(text) ?? {};
  const sequence = readSequence(sequenceNumber);
  if (typeof partitionId !== 'string' && typeof partitionId !== 'number') throw new Error('"partitionId" is missing');
  if (sequence === undefined) throw new Error('"sequenceNumber" must be a whole number from 0 to 2^53');
  if (readTime(enqueuedTimeUtc) === undefined) throw new Error('"enqueuedTimeUtc" must be an ISO 8601 time between 1970 and 2255');
  return { partitionId: String(partitionId), sequenceNumber: sequence, enqueuedTimeUtc, body: bodyBytes(body, bodyBase64) };
}

function bodyBytes(body: unknown, bodyBase64: unknown): Buffer {
  // `Buffer.from` would quietly replace half a surrogate pair, and skip what is not base64.
  if (typeof body === 'string' && body.isWellFormed()) return Buffer.from(body);
  if (body == null && typeof bodyBase64 === 'string' && /^[\w+/\s-]*={0,2}\s*$/.test(bodyBase64)) return Buffer.from(bodyBase64, 'base64');
  throw new Error('it needs "body" as text, or "bodyBase64" as base64');
}
