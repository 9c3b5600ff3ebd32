import { type Json, parseJson } from '../../shape/json';
import { type BatchProperties, eventProperties } from './event-properties';
import type { TriggerMetadata } from './trigger-metadata';

/** A trigger's metadata as the host sent it, before `@azure/functions` re-cased its names and rounded its numbers. */
export type RawMetadata = Record<string, { json?: unknown } | null | undefined>;

const INEXACT =
  "Silt cannot reach the host's own text of the events' properties in this version of the Functions worker or @azure/functions. " +
  'They are stored with the first letter of each name in lower case, and whole numbers past 2^53 rounded. Please report it.';
const MISALIGNED =
  'The Event Hubs trigger gave a list of properties that is not as long as its list of events, so that list is not stored. ' +
  'Check that host.json names extension bundle 4.';

/** The properties of a batch of `count` events. Undefined if none of them has any. */
export function readTriggerProperties(
  count: number,
  metadata: TriggerMetadata | undefined,
  raw: RawMetadata | undefined,
  onNotice: (notice: string) => void,
): BatchProperties | undefined {
  const aligned = (list: unknown): Json[] | undefined => {
    if (!Array.isArray(list) || list.length === 0) return undefined;
    if (list.length === count) return list;
    onNotice(MISALIGNED);
    return undefined;
  };
  const converted = aligned(metadata?.propertiesArray);
  const convertedSystem = aligned(metadata?.systemPropertiesArray);
  // This list leaves out the events that have no key, so it only says whose key is whose when all have one.
  const keys = metadata?.partitionKeyArray?.length === count ? (metadata.partitionKeyArray as Json[]) : undefined;

  // The host's text is parsed a second time only where the library's reading shows something to keep.
  const hasOwn = converted?.some((own) => eventProperties(undefined, own, undefined));
  const hasSystem = convertedSystem?.some((system) => eventProperties(undefined, undefined, system));
  if (!hasOwn && !hasSystem && !keys) return undefined;

  const exact = (name: string, otherwise: Json[] | undefined): Json[] | undefined => {
    const list = parsedList(raw?.[name]?.json);
    if (list?.length === count) return list;
    onNotice(INEXACT);
    return otherwise;
  };
  const own = hasOwn ? exact('PropertiesArray', converted) : undefined;
  const system = hasSystem ? exact('SystemPropertiesArray', convertedSystem) : undefined;
  return Array.from({ length: count }, (_, index) => {
    const found = eventProperties(undefined, own?.[index], system?.[index]);
    if (found?.partitionKey !== undefined || !keys) return found;
    return eventProperties(keys[index], own?.[index], system?.[index]);
  });
}

function parsedList(text: unknown): Json[] | undefined {
  try {
    const list = typeof text === 'string' ? parseJson(text) : undefined;
    return Array.isArray(list) ? list : undefined;
  } catch {
    return undefined;
  }
}
