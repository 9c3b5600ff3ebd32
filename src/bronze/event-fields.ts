import { Rejection } from '../errors';
import { EVENT_MARK } from '../schema/columns';
import { type Field, Flattener, type Naming } from '../shape/flatten';
import { TypedText } from '../shape/json';
import type { Shaper } from '../shape/shaper';
import type { BatchProperties, EventProperties } from '../sources/hub/event-properties';

const NAMING: Naming = {
  names: new Map([['partitionKey', '_partition_key']]),
  prefixes: new Map([
    ['properties', '_property'],
    ['systemProperties', '_system'],
  ]),
};
const EVENT_NAME = /^_(partition_key|property_|system_)/i;

/** The fields of a shaper's rows: those of the records, and what their events carried. */
export function fieldsWithEvents(shaper: Shaper, carried: BatchProperties | undefined): Field[] {
  const fields = shaper.fields();
  if (!carried) return fields;
  const events = new Flattener(NAMING);
  for (const message of shaper.messages) events.add(carried[message] ?? null);
  // Names are handed out in this order, so a body's field that wants an event's name comes last.
  const isRival = ({ name }: Field): boolean => EVENT_NAME.test(name);
  return [...fields.filter((field) => !isRival(field)), ...events.fields.map(asEventField), ...fields.filter(isRival)];
}

/** Why no row can hold these, if none can. */
export function refusalOf(carried: EventProperties | undefined): string | undefined {
  try {
    if (carried) new Flattener().add(carried);
    return undefined;
  } catch (error) {
    if (error instanceof Rejection) return error.message;
    throw error;
  }
}

function asEventField({ path, name, rows, values }: Field): Field {
  return {
    path: EVENT_MARK + path,
    name: name.replace(/[^\p{L}\p{N}]/gu, '_'),
    rows,
    // A key that looks like a time is text all the same.
    values: path === 'partitionKey' ? values.map((key) => new TypedText(key as string, 'string')) : values,
  };
}
