import type { Snapshot } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { digest } from '../text';

/** In silver and gold: a fingerprint of the definition that made the table. */
export const DEFINITION_PROPERTY = 'silt.definition';
export const REBUILD_REMEDY = 'Run silt rebuild with the pipeline, which makes silver and gold again from bronze.';

/** A digest for each part of a definition, so that a change can be named. The order of keys does not count. */
export function fingerprintOf(definition: object): string {
  const byKey = ([a]: [string, unknown], [b]: [string, unknown]): number => (a < b ? -1 : 1);
  const sorted = (_: string, value: unknown): unknown =>
    value && typeof value === 'object' && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(byKey))
      : value;
  const parts = Object.entries(definition).filter(([, value]) => value !== undefined);
  return parts
    .sort(byKey)
    .map(([key, value]) => `${key}:${digest(JSON.stringify(value, sorted)).slice(0, 16)}`)
    .join();
}

export function assertSameDefinition(target: DeltaTable, snapshot: Snapshot, fingerprint: string): void {
  const stored = snapshot.configuration[DEFINITION_PROPERTY];
  if (!snapshot.exists || stored === fingerprint) return;
  const [before, now] = [stored?.split(',') ?? [], fingerprint.split(',')];
  const differing = [...before, ...now].filter((part) => !before.includes(part) || !now.includes(part));
  const changed = [...new Set(differing.map((part) => `"${part.split(':')[0]}"`))].join(', ');
  const what = stored
    ? `was made by another definition: the pipeline has changed at ${changed}`
    : 'exists, and Silt did not make it';
  throw new TableError(`${target.name} ${what}. It is left as it is. ${REBUILD_REMEDY}`);
}
