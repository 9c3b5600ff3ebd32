import { isObject, type Json, type JsonObject, member } from '../../shape/json/values';

/** A format of data for which Silt ships a pipeline. */
export interface KnownFormat {
  shipped: 'iot' | 'azure_logs' | 'database';
  /** For the user: what the sample seems to be. */
  what: string;
  /** True for Azure's log records that are not wrapped in a `records` list. */
  isBare?: boolean;
}

const DEVICE = 'iothub-connection-device-id';
const OPERATION = /^[rcudtm]$/;

/** `events` are the sample's top-level values. `documents` are the same, or for a recording, the events' bodies. */
export function knownFormat(events: readonly Json[], documents: readonly Json[]): KnownFormat | undefined {
  const messages = documents.flat().filter(isObject);
  // Heartbeats and transaction markers may well outnumber the changes.
  const others = messages.filter((message) => !isControlMessage(payloadOf(message)));
  if (isMostly(others, (message) => isChange(payloadOf(message)))) {
    return { shipped: 'database', what: 'Debezium changes' };
  }
  if (isMostly(events.flat(), namesDevice)) return { shipped: 'iot', what: 'IoT Hub telemetry' };
  const what = "Azure Monitor's logs";
  const wrapped = messages.flatMap((message) => listAt(message, 'records'));
  if (isMostly(wrapped, isAzureLog)) return { shipped: 'azure_logs', what };
  return isMostly(messages, isAzureLog) ? { shipped: 'azure_logs', what, isBare: true } : undefined;
}

/** The changes among some documents, each without Kafka Connect's envelope. */
export function changesIn(documents: readonly Json[]): JsonObject[] {
  return documents.flat().map(payloadOf).filter(isObject).filter(isChange);
}

function isMostly(values: readonly Json[], test: (value: Json) => boolean): boolean {
  return values.filter(test).length > values.length / 2;
}

function listAt(value: Json, key: string): Json[] {
  const list = member(value, key);
  return Array.isArray(list) ? list : [];
}

function payloadOf(message: Json): Json {
  const isEnvelope = isObject(message) && /^payload(,schema)?$/.test(Object.keys(message).sort().join());
  return isEnvelope ? (message.payload as Json) : message;
}

function isChange(value: Json): boolean {
  const [op, source] = [member(value, 'op'), member(value, 'source')];
  const namesOrigin = ['connector', 'table'].some((key) => typeof member(source, key) === 'string');
  return typeof op === 'string' && OPERATION.test(op) && namesOrigin;
}

/** A tombstone, a heartbeat, a schema change or a transaction marker. */
function isControlMessage(value: Json): boolean {
  if (!isObject(value)) return value === null;
  const isMarker = value.status === 'BEGIN' || value.status === 'END';
  return isMarker || Object.keys(value).join() === 'ts_ms' || 'ddl' in value || 'tableChanges' in value;
}

function namesDevice(event: Json): boolean {
  return member(member(event, 'systemProperties'), DEVICE) !== undefined;
}

/** Azure's services do not agree on the case of these names. */
function isAzureLog(record: Json): boolean {
  if (!isObject(record)) return false;
  const fields = new Map(Object.entries(record).map(([key, value]) => [key.toLowerCase(), value]));
  const resource = fields.get('resourceid');
  const isAzureResource = typeof resource === 'string' && /^\/(subscriptions|tenants|providers)\//i.test(resource);
  const hasTime = fields.has('time') || fields.has('timestamp');
  const hasOrigin = fields.has('resourceid') || fields.has('tenantid');
  const isOperation = fields.has('category') && fields.has('operationname');
  return (
    hasTime && ((isAzureResource && (fields.has('category') || fields.has('metricname'))) || (hasOrigin && isOperation))
  );
}
