import { Rejection } from '../../errors';
import type { AvroValue } from '../../shape/avro/schema';
import { isObject, type Json, type JsonObject, member, TypedText } from '../../shape/json/values';
import { asHostJson, eventProperties } from './event-properties';
import type { RecordedEvent } from './recorded-line';
import { readSequence, readTime } from './trigger-metadata';

const US_TIME = /^(\d{1,2})\/(\d{1,2})\/(\d{4}) (\d{1,2}):(\d\d):(\d\d)(?:\s([AP])M)?$/;
/** Capture has no type for a time, and writes these as milliseconds. The trigger gives them as times. */
const TIME_PROPERTIES = ['iothub-enqueuedtime', 'creation-time', 'absolute-expiry-time'];

/** Converts one Avro record of a Capture file. Throws a `Rejection` if the record is not an event. */
export function capturedEvent(value: AvroValue, partitionId: string): RecordedEvent {
  const record = value as Json;
  const sequenceNumber = readSequence(member(record, 'SequenceNumber'));
  if (sequenceNumber === undefined) {
    throw new Rejection('it has no SequenceNumber, so Event Hubs Capture did not write it. Use silt ingest');
  }
  const body: unknown = member(record, 'Body');
  if (body !== null && !Buffer.isBuffer(body)) throw new Rejection(`event ${sequenceNumber} has no Body of bytes`);
  const system = valuesIn(member(record, 'SystemProperties'));
  for (const name of TIME_PROPERTIES) {
    if (typeof system[name] === 'number') system[name] = asHostJson(new Date(system[name])) ?? system[name];
  }
  const enqueuedTimeUtc = timeOf(withoutTypeMark(member(record, 'EnqueuedTimeUtc')), system['x-opt-enqueued-time']);
  if (enqueuedTimeUtc === undefined) {
    throw new Rejection(`event ${sequenceNumber} has no EnqueuedTimeUtc such as 6/12/2020 6:32:34 PM`);
  }
  const carried = eventProperties(undefined, valuesIn(member(record, 'Properties')), system);
  // A copy, so that a batch does not hold on to the blocks that it came from.
  return { partitionId, sequenceNumber, enqueuedTimeUtc, body: Buffer.from(body ?? []), carried };
}

function valuesIn(map: Json | undefined): JsonObject {
  const entries = isObject(map) ? Object.entries(map) : [];
  return Object.fromEntries(entries.map(([name, value]) => [name, asHostJson(withoutTypeMark(value))]));
}

/**
 * The Avro decoder marks strings as text. Drop that mark, so that a property's type is inferred as it is for the
 * trigger's events.
 */
function withoutTypeMark(value: Json | undefined): Json | undefined {
  return value instanceof TypedText ? value.text : value;
}

/**
 * The enqueued time in ISO 8601. Capture's own field has whole seconds, but some files have the milliseconds in a
 * system property.
 */
function timeOf(text: Json | undefined, millis: Json | undefined): string | undefined {
  const iso = typeof text === 'string' ? isoOf(text) : undefined;
  const micros = readTime(iso);
  if (micros === undefined) return undefined;
  const isFiner = typeof millis === 'number' && Math.floor(millis / 1000) * 1e6 === micros;
  return isFiner ? new Date(millis).toISOString() : iso;
}

function isoOf(text: string): string {
  const [, month, day, year, hour, minute, second, half] = US_TIME.exec(text) ?? [];
  if (year === undefined) return text;
  const hours = half === undefined ? Number(hour) : (Number(hour) % 12) + (half === 'P' ? 12 : 0);
  const padded = (part: unknown): string => String(part).padStart(2, '0');
  return `${year}-${padded(month)}-${padded(day)}T${padded(hours)}:${minute}:${second}Z`;
}
