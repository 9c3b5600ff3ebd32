import type { Session } from '../../engine/session';
import type { Problem } from '../../findings/problems';
import { converted, NEAREST, unconverted } from './convert';
import { type Field, familyOfType, hasOneType, type Member, mainFamilyOf, typedFamiliesOf } from './field';
import { timeOfText } from './times';

// Chooses the one type in which a field is read for a use. See "Fields" in docs/drift.md.

/** What an expression, or a key of a pipeline, does with a field. */
export type Use =
  /** A group, a key or a partition. It is text once the field has held several families of types. */
  | 'key'
  /** `min`, `max` and orders. */
  | 'order'
  /** Joined into text. A time or a decimal that has not drifted keeps SQL's own spelling. */
  | 'spelling'
  | 'number'
  /** A number that is only compared or measured, so that its nearest double will do. */
  | 'magnitude'
  | 'whole'
  | 'text'
  | 'time'
  | 'boolean';

/** A fact about a field's values that its columns' types do not tell, and the SQL condition of a row that shows it. */
export interface Probe {
  fact: string;
  when: string;
}

/**
 * Whether any value of a field, in this batch or an earlier one, has shown a fact: that some text is a fraction, say.
 * `when` gives the condition for a row, or undefined if such members cannot show it.
 */
export type HasShown = (fact: string, when: (members: readonly Member[]) => string | undefined) => Promise<boolean>;

/** The fact that some of a field's text is a time. */
export const TIMES_IN_TEXT = 'times';

/** A field as one SQL value. */
export interface FieldCast {
  sql: string;
  type: string;
  /** What decides the results. If it changes, the rows that were calculated before may be out of date. */
  signature: string;
  /** The condition under which a row's value cannot be read so. */
  unreadable?: string;
  /** For a key that became text: the other types that it stands for. See `withHeldTypes`. */
  heldTypes?: string[];
}

/** The type depends on all that the field has held, so that neither the order of values nor their batches show. */
export async function readField(field: Field, use: Use, hasShown: HasShown): Promise<FieldCast> {
  const signature = await typeFor(field, use, hasShown);
  const { members } = field;
  const heldTypes = use === 'key' && signature === 'string' ? heldTypesOfField(field) : undefined;
  const [only] = members.length === 1 ? members : [];
  if (only && servesAsItIs(only.type, signature, use)) return { sql: only.sql, type: only.type, signature, heldTypes };
  const type = signature === NEAREST ? 'double' : signature;
  const unreadable = unconverted(members, signature);
  return { sql: converted(members, signature), type, signature, unreadable, heldTypes };
}

/** Adds to `facts` those that some rows show. */
export async function learn(
  session: Session,
  rows: string,
  probes: readonly Probe[],
  facts: Set<string>,
): Promise<void> {
  for (const { fact, when } of probes) {
    const found = await session.rows(`SELECT 1 FROM (${rows}) WHERE ${when} LIMIT 1`);
    if (found.length > 0) facts.add(fact);
  }
}

export function unreadableProblem(name: string, type: string): Problem {
  const expected = familyOfType(type);
  if (expected === 'time') return { code: 'unreadable_time', args: { name } };
  return { code: 'unreadable_value', args: { name, expected } };
}

/** The types other than text that a field has held, those of its main family first. */
export function heldTypesOfField(field: Field): string[] {
  return typedFamiliesOf(field).flatMap((family) => {
    if (family === 'number') return field.numberTypes;
    return family === 'time' ? 'timestamp' : 'boolean';
  });
}

function servesAsItIs(stored: string, wanted: string, use: Use): boolean {
  if (stored === wanted) return true;
  if (use === 'spelling') return stored !== 'double';
  if (wanted === NEAREST) return familyOfType(stored) === 'number';
  return wanted === 'timestamp' && stored === 'date';
}

async function typeFor(field: Field, use: Use, hasShown: HasShown): Promise<string> {
  switch (use) {
    case 'key':
      return keyType(field, hasShown);
    case 'order':
      return orderType(field, hasShown);
    case 'number':
      return numberType(field, hasShown);
    case 'magnitude':
      return NEAREST;
    case 'whole':
      return 'long';
    case 'time':
      return 'timestamp';
    case 'boolean':
      return 'boolean';
    case 'spelling':
      return field.held.size === 1 && field.held.has('time') ? 'timestamp' : 'string';
    case 'text':
      return 'string';
  }
}

/** The one type that holds every value. */
async function keyType(field: Field, hasShown: HasShown): Promise<string> {
  const { members, held } = field;
  if (members.length === 1) return (members[0] as Member).type;
  if (held.size > 1 || held.has('text')) return 'string';
  if (held.has('time')) return 'timestamp';
  const type = widestNumber(field.numberTypes);
  return (await hasShown('exceeds', (values) => unconverted(values, type))) ? 'string' : type;
}

async function orderType(field: Field, hasShown: HasShown): Promise<string> {
  const family = mainFamilyOf(field);
  if (family === 'number') return numberType(field, hasShown);
  if (family === 'time') return hasOneType(field) ? (field.members[0] as Member).type : 'timestamp';
  if (family === 'boolean') return 'boolean';
  return (await hasTimesInText(hasShown)) ? 'timestamp' : 'string';
}

/** Bronze keeps times as text if other text came first. */
export function hasTimesInText(hasShown: HasShown): Promise<boolean> {
  return hasShown(TIMES_IN_TEXT, (members) => {
    const text = members.find(({ type }) => type === 'string')?.sql;
    return text && `strlen(${text}) > 10 AND ${timeOfText(text)} IS NOT NULL`;
  });
}

/** Whole numbers and decimals stay exact until the field has held a number that only a double holds. */
export async function numberType({ numberTypes, held }: Field, hasShown: HasShown): Promise<string> {
  const isOnlyNumbers = held.size === 1 && numberTypes.length === 1;
  const type = isOnlyNumbers ? (numberTypes[0] as string) : widestNumber(numberTypes);
  if (type === 'double' || !held.has('text')) return type;
  const hasFractions = await hasShown('fractions', (members) => {
    const text = members.filter((member) => member.type === 'string');
    return text.length > 0 ? `${unconverted(text, type)} AND ${converted(text, 'double')} IS NOT NULL` : undefined;
  });
  return hasFractions ? 'double' : type;
}

function widestNumber(types: readonly string[]): string {
  if (types.includes('double') || types.includes('float')) return 'double';
  const scales = types.flatMap((type) => /^decimal\(\d+, ?(\d+)\)$/.exec(type)?.[1] ?? []).map(Number);
  return scales.length > 0 ? `decimal(38,${Math.max(...scales)})` : 'long';
}
