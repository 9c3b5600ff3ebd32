/** A trigger's metadata as the host sent it, before `@azure/functions` re-cased its names and rounded its numbers. */
export type RawMetadata = Record<string, RawData | null | undefined>;

interface RawData {
  json?: unknown;
  collectionSint64?: { sint64?: unknown } | null;
}

const JSON_LISTS = ['EnqueuedTimeUtcArray', 'PropertiesArray', 'SystemPropertiesArray'];

/**
 * Whether `@azure/functions` can skip converting this part of the metadata, because Silt reads it raw or not at all.
 */
export function isReadRaw(name: string, data: RawData | null | undefined): boolean {
  if (name === 'SequenceNumberArray') return Array.isArray(data?.collectionSint64?.sint64);
  return name === 'OffsetArray' || (JSON_LISTS.includes(name) && textOf(data) !== undefined);
}

/** Undefined unless the part is a list in JSON. */
export function textOf(data: RawData | null | undefined): string | undefined {
  return typeof data?.json === 'string' && data.json.startsWith('[') ? data.json : undefined;
}
