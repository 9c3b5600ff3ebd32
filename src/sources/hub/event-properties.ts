import { ExactNumber, isObject, type Json, type JsonObject, member, stringifyJson } from '../../shape/json/values';

/** What an event carries beside its body and its position, under a recorded event's keys. A part is never empty. */
export type EventProperties = {
  partitionKey?: string;
  properties?: JsonObject;
  systemProperties?: JsonObject;
};

/** The host's own lists of a batch's properties, in JSON. */
export interface PropertyTexts {
  events: number;
  own: string;
  system: string;
  /** The host's list of partition keys has one for every event. */
  areAllKeyed: boolean;
}

/** For each event of a batch. A list will do. */
export interface BatchProperties {
  at(event: number): EventProperties | undefined;
  /** Where the same can be read without making objects. */
  texts?: PropertyTexts;
}

export const PARTITION_KEY = 'x-opt-partition-key';
/** The system properties that may hold the key, best first. */
export const KEY_NAMES: readonly string[] = [PARTITION_KEY, 'PartitionKey', 'partitionKey'];

/** The position and the key under the host's names, and what the hub adds to every event. */
const HOST_NAMES = ['SequenceNumber', 'Offset', 'OffsetString', 'EnqueuedTimeUtc', 'PartitionKey'];
export const NOT_KEPT: ReadonlySet<string> = new Set([
  ...HOST_NAMES,
  ...HOST_NAMES.map((name) => name.charAt(0).toLowerCase() + name.slice(1)),
  'x-opt-sequence-number',
  'x-opt-sequence-number-epoch',
  'x-opt-offset',
  'x-opt-enqueued-time',
  PARTITION_KEY,
]);

/** Undefined for an event that has nothing to keep. Every way in goes through here, so that all give the same columns. */
export function eventProperties(
  partitionKey: Json | undefined,
  properties: Json | undefined,
  system: Json | undefined,
): EventProperties | undefined {
  const key = KEY_NAMES.reduce((found, name) => found ?? member(system, name), partitionKey);
  const own = withValues(properties);
  const systems = withValues(system, NOT_KEPT);
  if (key == null && !own && !systems) return undefined;
  const kept: EventProperties = {};
  if (key != null) kept.partitionKey = typeof key === 'string' ? key : stringifyJson(key);
  if (own) kept.properties = own;
  if (systems) kept.systemProperties = systems;
  return kept;
}

/** From an object with a recorded event's keys. */
export function propertiesIn(event: Json): EventProperties | undefined {
  return eventProperties(member(event, 'partitionKey'), member(event, 'properties'), member(event, 'systemProperties'));
}

function withValues(object: Json | undefined, except?: ReadonlySet<string>): JsonObject | undefined {
  if (!isObject(object)) return undefined;
  let entries: [string, Json][] | undefined;
  for (const name in object) {
    const value = object[name];
    if (value == null || except?.has(name)) continue;
    entries ??= [];
    entries.push([name, value]);
  }
  return entries && Object.fromEntries(entries);
}

/** A decoded AMQP or Avro value as the Functions host writes it: a time in ISO 8601, and bytes in base64. */
export function asHostJson(value: unknown): Json {
  if (value == null) return null;
  if (typeof value === 'bigint') return new ExactNumber(String(value));
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  if (typeof value !== 'object') return value as Json;
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? null : value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  if (Array.isArray(value)) return value.map(asHostJson);
  if (!isObject(value as Json)) return value as Json;
  return Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, asHostJson(inner)]));
}
