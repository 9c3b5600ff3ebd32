import { ExactNumber, isObject, type Json, type JsonObject, member, stringifyJson } from '../../shape/json/values';

/**
 * What an event carries beside its body and position. The keys are those of a recorded event. An empty part is left
 * out.
 */
export type EventProperties = {
  partitionKey?: string;
  properties?: JsonObject;
  systemProperties?: JsonObject;
};

/** A batch's properties as the Functions host sent them: JSON lists with an item for each event. */
export interface PropertyTexts {
  events: number;
  /** The application properties, which the sender sets. */
  own: string;
  /** Absent if these hold only the events' positions. */
  system?: string;
  /** The host's list of partition keys has one for every event. */
  areAllKeyed: boolean;
}

/** The properties of each event in a batch. A plain array satisfies this interface. */
export interface BatchProperties {
  at(event: number): EventProperties | undefined;
  /** The same properties as unparsed text, for the fast path. */
  texts?: PropertyTexts;
}

export const PARTITION_KEY = 'x-opt-partition-key';
/** The system properties that may hold the key, best first. */
export const PARTITION_KEY_NAMES: readonly string[] = [PARTITION_KEY, 'PartitionKey', 'partitionKey'];

/** The host's names for the position and the partition key, which have columns of their own. */
const HOST_NAMES = ['SequenceNumber', 'Offset', 'OffsetString', 'EnqueuedTimeUtc', 'PartitionKey'];
/** System properties that get no `_system_*` column. The hub adds all but the last to every event. */
export const DROPPED_SYSTEM_PROPERTIES: ReadonlySet<string> = new Set([
  ...HOST_NAMES,
  ...HOST_NAMES.map((name) => name.charAt(0).toLowerCase() + name.slice(1)),
  'x-opt-sequence-number',
  'x-opt-sequence-number-epoch',
  'x-opt-offset',
  'x-opt-enqueued-time',
  PARTITION_KEY,
  // The host sends only its length, as {"Length":5,"IsEmpty":false}. Every source leaves it out, so that they agree.
  'user-id',
]);

/**
 * Normalizes an event's properties, or returns undefined if it has none to keep. The trigger, recordings, Capture and
 * backfill all call this, so that they give the same columns.
 */
export function eventProperties(
  partitionKey: Json | undefined,
  properties: Json | undefined,
  system: Json | undefined,
): EventProperties | undefined {
  const key = PARTITION_KEY_NAMES.reduce((found, name) => found ?? member(system, name), partitionKey);
  const own = withValues(properties);
  const systems = withValues(system, DROPPED_SYSTEM_PROPERTIES);
  if (key == null && !own && !systems) return undefined;
  const kept: EventProperties = {};
  if (key != null) kept.partitionKey = typeof key === 'string' ? key : stringifyJson(key);
  if (own) kept.properties = own;
  if (systems) kept.systemProperties = systems;
  return kept;
}

/** Reads the properties from an object that has the keys of a recorded event. */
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
