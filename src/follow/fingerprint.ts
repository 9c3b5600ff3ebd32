import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import type { Destination } from '../pipeline/destination';
import { digest } from '../text';
import { PROBLEMS_OF_PROPERTY } from './companions';
import { rebuildOf } from './standing';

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

/** Digests of the definitions that the table had before, so that an instance which still has one does not bring it back. */
const FORMER_PROPERTY = 'silt.formerDefinitions';
const MOST_FORMER = 50;

type Configuration = Readonly<Record<string, string>>;

function definitionOf(configuration: Configuration): string | undefined {
  return rebuildOf({ configuration })?.definition ?? configuration[DEFINITION_PROPERTY];
}

function formerDefinitions(configuration: Configuration): string[] {
  return configuration[FORMER_PROPERTY]?.split(',').filter(Boolean) ?? [];
}

function shortDigest(fingerprint: string): string {
  return digest(fingerprint).slice(0, 12);
}

/** The property to set when a table starts to be made by a definition. */
export function supersededBy(configuration: Configuration, fingerprint: string): Record<string, string> {
  const stored = definitionOf(configuration);
  if (stored === undefined || stored === fingerprint) return {};
  const former = [...formerDefinitions(configuration), shortDigest(stored)];
  const others = former.filter((other) => other !== shortDigest(fingerprint));
  return { [FORMER_PROPERTY]: others.slice(-MOST_FORMER).join() };
}

/**
 * Says how the definition of a table that exists has changed, if it has. Throws unless the table may be made again.
 * `isAsked` is for `silt rebuild`.
 */
export function changeOfDefinition(
  { pipeline }: Destination,
  target: DeltaTable,
  configuration: Configuration,
  fingerprint: string,
  isAsked: boolean,
): string | undefined {
  const stored = definitionOf(configuration);
  if (stored === fingerprint) return undefined;
  const problemsOf = configuration[PROBLEMS_OF_PROPERTY];
  if (problemsOf)
    throw new TableError(`${target.name} holds the problems of ${problemsOf}. Give this table another name.`);
  const left = `It is left as it is. ${REBUILD_REMEDY}`;
  if (stored === undefined) {
    if (isAsked) return 'Silt did not make it';
    throw new TableError(`${target.name} exists, and Silt did not make it. ${left}`);
  }

  const before = stored.split(',');
  const now = fingerprint.split(',');
  const differing = [...before, ...now].filter((part) => !before.includes(part) || !now.includes(part));
  const parts = new Set(differing.map((part) => `"${part.split(':')[0]}"`));
  const change = `the pipeline has changed at ${[...parts].join(', ')}`;
  if (isAsked) return change;
  if (pipeline.definition.onChange !== 'rebuild')
    throw new TableError(`${target.name} was made by another definition: ${change}. ${left}`);
  if (!formerDefinitions(configuration).includes(shortDigest(fingerprint))) return change;
  throw new TableError(
    `${target.name} was made by a later definition than this one, and is left as it is. To go back to this one, run silt rebuild with it.`,
  );
}
