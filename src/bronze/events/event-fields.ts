import { Rejection } from '../../errors';
import type { BindRules } from '../../schema/bind';
import { EVENT_MARK } from '../../schema/columns';
import { type Field, Flattener, type Naming } from '../../shape/records/flatten';
import type { Shaper } from '../../shape/shaper';
import type { BatchProperties, EventProperties } from '../../sources/hub/event-properties';
import { PROPERTY_PARTS, readPropertyTexts } from './property-texts';

// Turns what an event carries beside its body into the fields `_partition_key`, `_property_*` and `_system_*`.

const { key, own, system } = PROPERTY_PARTS;
const NAMING: Naming = {
  names: new Map([[key.path, key.name]]),
  prefixes: new Map([own, system].map(({ path, name }) => [path, name])),
};
const EVENT_NAME = /^_(partition_key|property_|system_)/i;

/** The fields of a shaper's rows: those of the records, and those of their events' properties. */
export function fieldsWithEvents(
  shaper: Shaper,
  carried: BatchProperties | undefined,
  { allText }: BindRules,
): Field[] {
  const fields = shaper.fields();
  if (!carried) return fields;
  const { messages } = shaper.origins;
  // With `allText`, the kernel keeps a number as it was spelled. Properties do not, so they take the reference path.
  const read = carried.texts && !allText ? readPropertyTexts(shaper.kernel, carried.texts, messages) : undefined;
  const ofEvents = read ?? flattened(carried, messages);
  if (ofEvents.length === 0) return fields;
  // Column names are assigned in this order. A body's field whose name collides with a property's comes last, so that
  // the property keeps the name.
  const hasNameCollision = ({ name }: Field): boolean => EVENT_NAME.test(name);
  return [
    ...fields.filter((field) => !hasNameCollision(field)),
    ...ofEvents.map(asEventField),
    ...fields.filter(hasNameCollision),
  ];
}

function flattened(carried: BatchProperties, messages: Int32Array): Field[] {
  const events = new Flattener(NAMING);
  for (const message of messages) events.add(carried.at(message) ?? null);
  return events.fields;
}

/** Why an event's properties cannot become columns, such as being nested too deeply. Undefined if they can. */
export function propertiesRejection(carried: EventProperties | undefined): string | undefined {
  try {
    if (carried) new Flattener().add(carried);
    return undefined;
  } catch (error) {
    if (error instanceof Rejection) return error.message;
    throw error;
  }
}

function asEventField(field: Field): Field {
  return { ...field, path: EVENT_MARK + field.path, name: field.name.replace(/[^\p{L}\p{N}]/gu, '_') };
}
