import { isUtf8 } from 'node:buffer';
import { pastMark, pastPlainString, pastWord, quoted, UNKNOWN } from '../../shape/json/bytes';
import { isObject, type Json, member, parseJson, stringifyJson } from '../../shape/json/values';
import type { SentEvent } from './event-batch';
import { type EventProperties, propertiesIn } from './event-properties';
import { readSequence, readTime } from './trigger-metadata';

// Parses one line of a recording, which is a JSON Lines file of events for `silt replay`.

export interface RecordedEvent extends SentEvent {
  partitionId: string;
  sequenceNumber: number;
  enqueuedTimeUtc: string;
}

/** Undefined for a blank line. Throws if the line is no event. */
export function parseLine(line: Buffer): RecordedEvent | undefined {
  if (!isUtf8(line)) throw new Error('it is not UTF-8; save the file as UTF-8, or give the body as bodyBase64');
  const text = line.toString().trim();
  if (text === '') return undefined;
  const event = JSON.parse(text) ?? {};
  const { partitionId, sequenceNumber, enqueuedTimeUtc, body, bodyBase64 } = event;
  const sequence = readSequence(sequenceNumber);
  if (typeof partitionId !== 'string' && typeof partitionId !== 'number') throw new Error('"partitionId" is missing');
  if (sequence === undefined) throw new Error('"sequenceNumber" must be a whole number from 0 to 2^53');
  if (readTime(enqueuedTimeUtc) === undefined) {
    throw new Error('"enqueuedTimeUtc" must be an ISO 8601 time between 1970 and 2255');
  }
  const recorded: RecordedEvent = {
    partitionId: String(partitionId),
    sequenceNumber: sequence,
    enqueuedTimeUtc,
    body: bodyBytes(body, bodyBase64),
  };
  // Parsed again, since `JSON.parse` rounds.
  if ((event.partitionKey ?? event.properties ?? event.systemProperties) != null) {
    recorded.carried = checkedProperties(parseJson(text));
  }
  return recorded;
}

function checkedProperties(event: Json): EventProperties | undefined {
  for (const key of ['properties', 'systemProperties']) {
    if (!isObject(member(event, key) ?? {})) throw new Error(`"${key}" must be an object`);
  }
  const key = member(event, 'partitionKey');
  if (isObject(key) || Array.isArray(key)) throw new Error('"partitionKey" must be text');
  const carried = propertiesIn(event);
  // Throws if they are nested so deeply that not even quarantine could hold them.
  if (carried) stringifyJson(carried);
  return carried;
}

function bodyBytes(body: unknown, bodyBase64: unknown): Buffer {
  // `Buffer.from` would quietly replace half a surrogate pair, and skip what is not base64.
  if (typeof body === 'string' && body.isWellFormed()) return Buffer.from(body);
  if (body == null && typeof bodyBase64 === 'string' && /^[\w+/\s-]*={0,2}\s*$/.test(bodyBase64)) {
    return Buffer.from(bodyBase64, 'base64');
  }
  throw new Error('it needs "body" as text, or "bodyBase64" as base64');
}

const PARTITION = quoted('partitionId');
const SEQUENCE = quoted('sequenceNumber');
const TIME = quoted('enqueuedTimeUtc');
const BODY = quoted('body');

/**
 * The fast path beside `parseLine`, which reads a line straight from its bytes. It accepts only the usual form: the
 * four keys above in that order, and no escape but `\"` and `\\`.
 */
export class FastLineReader {
  /** The offset of the line feed that ends the last line read. */
  end = 0;
  readonly #lines: Buffer;
  readonly #bodies: Buffer;
  #used = 0;

  /** `lines` is valid UTF-8, and ends with a line feed. */
  constructor(lines: Buffer) {
    this.#lines = lines;
    this.#bodies = Buffer.allocUnsafeSlow(lines.length);
  }

  /** Undefined if the line has another form. */
  read(start: number): RecordedEvent | undefined {
    const lines = this.#lines;
    const partition = valueAfter(lines, lines[start] === 0x7b ? start + 1 : UNKNOWN, PARTITION);
    const partitionEnd = pastPlainString(lines, partition);
    const digits = valueAfter(lines, pastMark(lines, partitionEnd, 0x2c), SEQUENCE);
    if (digits === UNKNOWN) return undefined;
    let sequenceNumber = 0;
    let at = digits;
    let digit = (lines[at] as number) - 0x30;
    while (digit >= 0 && digit <= 9) {
      sequenceNumber = 10 * sequenceNumber + digit;
      at++;
      digit = (lines[at] as number) - 0x30;
    }
    const length = at - digits;
    const hasLeadingZero = lines[digits] === 0x30 && length > 1;
    if (length === 0 || length > 15 || hasLeadingZero) return undefined;
    const time = valueAfter(lines, pastMark(lines, at, 0x2c), TIME);
    const timeEnd = pastPlainString(lines, time);
    const text = valueAfter(lines, pastMark(lines, timeEnd, 0x2c), BODY);
    const body = text === UNKNOWN || lines[text] !== 0x22 ? undefined : this.#unescape(text + 1);
    if (!body || lines.indexOf(0x0a, start) !== this.end) return undefined;

    const enqueuedTimeUtc = lines.toString('latin1', time + 1, timeEnd - 1);
    if (readTime(enqueuedTimeUtc) === undefined) return undefined;
    const partitionId =
      partitionEnd - partition === 3
        ? String.fromCharCode(lines[partition + 1] as number)
        : lines.toString('utf8', partition + 1, partitionEnd - 1);
    return { partitionId, sequenceNumber, enqueuedTimeUtc, body };
  }

  #unescape(start: number): Buffer | undefined {
    const lines = this.#lines;
    const bodies = this.#bodies;
    const first = this.#used;
    let at = start;
    let to = first;
    let byte = lines[at] as number;
    while (byte !== 0x22) {
      if (byte === 0x5c) {
        byte = lines[++at] as number;
        if (byte !== 0x22 && byte !== 0x5c) return undefined;
      } else if (byte < 0x20) {
        return undefined;
      }
      bodies[to++] = byte;
      byte = lines[++at] as number;
    }
    if (lines[at + 1] !== 0x7d) return undefined;
    this.end = lines[at + 2] === 0x0d ? at + 3 : at + 2;
    this.#used = to;
    return bodies.subarray(first, to);
  }
}

function valueAfter(lines: Buffer, start: number, key: Buffer): number {
  return pastMark(lines, pastWord(lines, start, key), 0x3a);
}
