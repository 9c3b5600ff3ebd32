import { type Session, SqlError, withSession } from '../engine/session';
import { enclosed } from '../engine/sql';
import { parseStored } from '../errors';
import { sqlTextsIn } from '../pipeline/sql-texts';
import { statementTree } from '../query/syntax';
import { digest } from '../text';
import { CLOCK_WORDS } from './sql/uses';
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

/** The definition itself, as JSON, so that one which is only spelt differently can be told. */
const TEXT_PROPERTY = 'silt.definitionText';
/** Digests of the definitions that the table had before, so that an instance which still has one does not bring it back. */
const FORMER_PROPERTY = 'silt.formerDefinitions';
const MOST_FORMER = 50;

type Configuration = Readonly<Record<string, string>>;

/** A table's definition, as the table records it. A release that kept no text gave only the fingerprint. */
export interface Stated {
  fingerprint: string;
  text?: string;
}

export function stated(definition: object): Stated {
  return { fingerprint: fingerprintOf(definition), text: JSON.stringify(definition) };
}

export function definitionProperties({ fingerprint, text = '' }: Stated): Record<string, string> {
  return { [DEFINITION_PROPERTY]: fingerprint, [TEXT_PROPERTY]: text };
}

/** What a table is made by, or is being made again by. Undefined if Silt did not make it. */
export function storedDefinition(configuration: Configuration): Stated | undefined {
  const rebuild = rebuildOf({ configuration });
  if (rebuild) return { fingerprint: rebuild.definition, text: rebuild.text };
  const { [DEFINITION_PROPERTY]: fingerprint, [TEXT_PROPERTY]: text } = configuration;
  if (fingerprint === undefined) return undefined;
  // That release may have made the table again since, and left the text as it was.
  return {
    fingerprint,
    text: text && fingerprintOf(parseStored(text, 'definition')) === fingerprint ? text : undefined,
  };
}

/** The keys at which two definitions differ in more than the spelling of their SQL. */
export async function differingParts(a: Stated, b: Stated): Promise<string[]> {
  if (a.fingerprint === b.fingerprint) return [];
  const canCompare = a.text !== undefined && b.text !== undefined;
  const before = (canCompare ? await fingerprintOfMeaning(a) : a.fingerprint).split(',');
  const now = (canCompare ? await fingerprintOfMeaning(b) : b.fingerprint).split(',');
  const differing = [...before, ...now].filter((part) => !before.includes(part) || !now.includes(part));
  return [...new Set(differing.map((part) => part.split(':')[0] as string))];
}

/** Of a definition with syntax trees in the place of its SQL. It is never stored, since another DuckDB may give others. */
function fingerprintOfMeaning({ text = '{}' }: Stated): Promise<string> {
  const definition = JSON.parse(text);
  return withSession(async (session) => {
    for (const { place, text: sql, isQuery } of sqlTextsIn(definition)) {
      const holder = place.slice(0, -1).reduce((object, key) => object[key], definition);
      holder[place.at(-1) as string] = await meaningOf(session, isQuery ? sql : `SELECT ${enclosed(sql)}`);
    }
    return fingerprintOf(definition);
  });
}

async function meaningOf(session: Session, query: string): Promise<string> {
  const spelling = (key: string, value: unknown): unknown => {
    if (key === 'query_location') return undefined;
    return key === 'column_names' && CLOCK_WORDS.test(String(value)) ? String(value).toLowerCase() : value;
  };
  try {
    return JSON.stringify(await statementTree(session, query), spelling);
  } catch (error) {
    if (error instanceof SqlError) return query;
    throw error;
  }
}

function formerDefinitions(configuration: Configuration): string[] {
  return configuration[FORMER_PROPERTY]?.split(',').filter(Boolean) ?? [];
}

function shortDigest({ fingerprint }: Stated): string {
  return digest(fingerprint).slice(0, 12);
}

export function isFormer(configuration: Configuration, definition: Stated): boolean {
  return formerDefinitions(configuration).includes(shortDigest(definition));
}

/** The property to set when a table starts to be made by a definition. */
export function supersededBy(configuration: Configuration, definition: Stated): Record<string, string> {
  const stored = storedDefinition(configuration);
  if (!stored || stored.fingerprint === definition.fingerprint) return {};
  const former = [...formerDefinitions(configuration), shortDigest(stored)];
  const others = former.filter((other) => other !== shortDigest(definition));
  return { [FORMER_PROPERTY]: others.slice(-MOST_FORMER).join() };
}
