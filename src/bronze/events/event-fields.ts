import { Rejection } from '../../errors';
import type { BindRules } from '../../schema/bind';
import { EVENT_MARK } from '../../schema/columns';
import { type Field, Flattener, type Naming } from '../../shape/records/flatten';
import type { Shaper } from '../../shape/shaper';
import type { BatchProperties, EventProperties } from '../../sources/hub/event-properties';
import { PROPERTY_PARTS, readPropertyTexts } from './property-texts';

const { key, own, system } = PROPERTY_PARTS;
const NAMING: Naming = {
  names: new Map([[key.path, key.name]]),
  prefixes: new Map([own, system].map(({ path, name }) => [path, name])),
};
const EVENT_NAME = /^_(partition_key|property_|system_)/i;

/** The fields of a shaper's rows: those of the records, and what their events carried. */
export function fieldsWithEvents(
  shaper: Shaper,
  carried: BatchProperties | undefined,
  { allText }: BindRules,
): Field[] {
  const fields = shaper.fields();
  if (!carried) return fields;
  const { messages } = shaper.origins;
  // With `allText`, a number that is in the kernel counts as it was spelled, which is not so for a property.
  const read = carried.texts && !allText ? readPropertyTexts(shaper.kernel, carried.texts, messages) : undefined;
  const ofEvents = read ?? flattened(carried, messages);
  if (ofEvents.length === 0) return fields;
  // Names are handed out in this order, so a body's field that wants an event's name comes last.
  const isRival = ({ name }: Field): boolean => EVENT_NAME.test(name);
  return [...fields.filter((field) => !isRival(field)), ...ofEvents.map(asEventField), ...fields.filter(isRival)];
}

function flattened(carried: BatchProperties, messages: Int32Array): Field[] {
  const events = new Flattener(NAMING);
  for (const message of messages) events.add(carried.at(message) ?? null);
  return events.fields;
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

function asEventField(field: Field): Field {
  return { ...field, path: EVENT_MARK + field.path, name: field.name.replace(/[^\p{L}\p{N}]/gu, '_') };
}
