import type { Session } from '../../engine/session';
import type { Problem } from '../../findings/problems';
import { hasDeclaredType } from '../../schema/columns';
import { converted, NEAREST, unconverted } from './convert';
import { type Field, familyOfType, type Member } from './field';
import { timeOfText } from './times';

/** What an expression, or a key of a pipeline, does with a field. See "Fields" in docs/drift.md. */
export type Use =
  /** A group, a key or a partition: text, once it has held more than one kind. */
  | 'value'
  /** Only whether there is a value, or whether two are equal. */
  | 'identity'
  /** `min`, `max` and orders. */
  | 'order'
  /** Joined into text, where a time or a decimal alone keeps SQL's own spelling. */
  | 'spelling'
  | 'number'
  /** A number that is only compared, or measured. */
  | 'magnitude'
  | 'whole'
  | 'text'
  | 'time'
  | 'boolean';

/** Something about a field's values that its columns' types do not tell, and the condition under which a row shows it. */
export interface Probe {
  fact: string;
  when: string;
}

export interface FieldCast {
  sql: string;
  type: string;
  /** What decides the results. If it changes, the rows that were calculated before may be out of date. */
  signature: string;
  /** The condition under which a row's value cannot be read so. */
  unreadable?: string;
  probes: Probe[];
}

/** A type for a field, by all that it has held, so that neither the order of values nor their batches show. */
export function readField(field: Field, use: Use, facts: ReadonlySet<string>, keepsText: boolean): FieldCast {
  const probes: Probe[] = [];
  const shows: Shows = (name, when) => {
    if (name === 'times' && keepsText) return false;
    const fact = `${name}:${field.id}`;
    if (!facts.has(fact)) probes.push({ fact, when });
    return facts.has(fact);
  };
  const signature = typeFor(field, use, shows);
  const { members } = field;
  const [only] = members.length === 1 ? members : [];
  if (only && servesAsItIs(only.type, signature, use)) return { sql: only.sql, type: only.type, signature, probes };
  const type = signature === NEAREST ? 'double' : signature;
  return { sql: converted(members, signature), type, signature, unreadable: unconverted(members, signature), probes };
}

/** Adds to `facts` those that some rows show. Gives whether there were any. */
export async function learn(
  session: Session,
  rows: string,
  probes: readonly Probe[],
  facts: Set<string>,
): Promise<boolean> {
  if (probes.length === 0) return false;
  const tests = probes.map(({ when }) => `bool_or(${when})`);
  const { shown } = await session.row<{ shown: (boolean | null)[] }>(`SELECT [${tests}] AS shown FROM (${rows})`);
  const found = probes.filter((_, index) => shown[index]);
  for (const { fact } of found) facts.add(fact);
  return found.length > 0;
}

export function unreadableProblem(name: string, type: string): Problem {
  const expected = familyOfType(type);
  if (expected === 'time') return { code: 'unreadable_time', args: { name } };
  return { code: 'unreadable_value', args: { name, expected } };
}

type Shows = (fact: string, when: string) => boolean;

function servesAsItIs(stored: string, wanted: string, use: Use): boolean {
  if (stored === wanted || use === 'identity') return true;
  if (use === 'spelling') return stored !== 'double';
  if (wanted === NEAREST) return familyOfType(stored) === 'number';
  return wanted === 'timestamp' && stored === 'date';
}

function typeFor(field: Field, use: Use, shows: Shows): string {
  switch (use) {
    case 'value':
      return commonType(field, shows);
    case 'order':
      return orderType(field, shows);
    case 'number':
      return numberType(field, shows);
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
    default:
      return 'string';
  }
}

/** The one type that holds every value. */
function commonType(field: Field, shows: Shows): string {
  const { members, held } = field;
  if (members.length === 1) return (members[0] as Member).type;
  if (held.size > 1 || held.has('text')) return 'string';
  if (held.has('time')) return 'timestamp';
  const type = widestNumber(field.numberTypes);
  const lost = unconverted(members, type);
  return lost && shows('exceeds', lost) ? 'string' : type;
}

function orderType(field: Field, shows: Shows): string {
  const { held, members, columns } = field;
  if (held.has('number')) return numberType(field, shows);
  if (held.has('time')) return members.length === 1 && members[0]?.type === 'date' ? 'date' : 'timestamp';
  // Bronze keeps times as text if other text came first.
  const [text] = members.filter(({ type }) => type === 'string');
  const mayHoldTimes = text && !columns.some(hasDeclaredType);
  const isTime = `strlen(${text?.sql}) > 10 AND ${timeOfText(text?.sql ?? '')} IS NOT NULL`;
  return mayHoldTimes && shows('times', isTime) ? 'timestamp' : commonType(field, shows);
}

/** Whole numbers and decimals stay exact until the field has held a number that only a double holds. */
function numberType({ members, numberTypes, held }: Field, shows: Shows): string {
  const isOnlyNumbers = held.size === 1 && numberTypes.length === 1;
  const type = isOnlyNumbers ? (numberTypes[0] as string) : widestNumber(numberTypes);
  const text = members.filter((member) => member.type === 'string');
  if (type === 'double' || text.length === 0) return type;
  const isFraction = `${unconverted(text, type)} AND ${converted(text, 'double')} IS NOT NULL`;
  return shows('fractions', isFraction) ? 'double' : type;
}

function widestNumber(types: readonly string[]): string {
  if (types.includes('double') || types.includes('float')) return 'double';
  const scales = types.flatMap((type) => /^decimal\(\d+, ?(\d+)\)$/.exec(type)?.[1] ?? []).map(Number);
  return scales.length > 0 ? `decimal(38,${Math.max(...scales)})` : 'long';
}
