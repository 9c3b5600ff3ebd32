import type { Finding } from '../../findings/finding';
import { type Json, parseJson } from '../../shape/json/values';
import { type BatchProperties, eventProperties } from './event-properties';
import { type RawMetadata, textOf } from './raw-metadata';
import { holdsOnlyPositions, MORE_THAN_POSITION } from './system-properties';
import type { TriggerMetadata } from './trigger-metadata';

/**
 * The properties of a batch of `count` events. The host's JSON is parsed lazily, since the fast path does not need
 * objects.
 */
export function readTriggerProperties(
  count: number,
  metadata: TriggerMetadata | undefined,
  raw: RawMetadata | undefined,
  onNotice: (notice: Finding) => void,
): BatchProperties | undefined {
  const [own, system] = [textOf(raw?.PropertiesArray), textOf(raw?.SystemPropertiesArray)];
  if (own === undefined || system === undefined) return parseProperties(count, metadata, raw, onNotice);
  let parsed: BatchProperties | undefined;
  return {
    texts: {
      events: count,
      own,
      system: holdsOnlyPositions(system) ? undefined : system,
      areAllKeyed: metadata?.partitionKeyArray?.length === count,
    },
    at(event) {
      parsed ??= parseProperties(count, metadata, raw, onNotice) ?? [];
      return parsed.at(event);
    },
  };
}

/** Undefined if no event has any. */
function parseProperties(
  count: number,
  metadata: TriggerMetadata | undefined,
  raw: RawMetadata | undefined,
  onNotice: (notice: Finding) => void,
): BatchProperties | undefined {
  const aligned = (list: unknown): Json[] | undefined => {
    if (!Array.isArray(list) || list.length === 0) return undefined;
    if (list.length === count) return list;
    onNotice({ code: 'event_properties_misaligned', args: {} });
    return undefined;
  };
  const exact = (
    name: string,
    mayHoldAny: RegExp,
    converted: unknown,
    holdsAny: (item: Json) => unknown,
  ): Json[] | undefined => {
    const text = textOf(raw?.[name]);
    if (text !== undefined) return mayHoldAny.test(text) ? aligned(parseJson(text)) : undefined;
    // If the host cannot write the list as JSON, it sends the name of the list's .NET type.
    if (typeof converted === 'string') onNotice({ code: 'event_properties_unreadable', args: { list: name } });
    const list = aligned(converted);
    if (!list?.some(holdsAny)) return undefined;
    onNotice({ code: 'event_properties_inexact', args: {} });
    return list;
  };
  const own = exact('PropertiesArray', /"/, metadata?.propertiesArray, (item) =>
    eventProperties(undefined, item, undefined),
  );
  const system = exact('SystemPropertiesArray', MORE_THAN_POSITION, metadata?.systemPropertiesArray, (item) =>
    eventProperties(undefined, undefined, item),
  );
  // `partitionKeyArray` omits events that have no key, so it lines up with the events only if all have one.
  const keys = metadata?.partitionKeyArray?.length === count ? (metadata.partitionKeyArray as Json[]) : undefined;
  if (!own && !system && !keys) return undefined;

  return Array.from({ length: count }, (_, index) => {
    const found = eventProperties(undefined, own?.[index], system?.[index]);
    if (found?.partitionKey !== undefined || !keys) return found;
    return eventProperties(keys[index], own?.[index], system?.[index]);
  });
}
