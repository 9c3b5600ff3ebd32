import { sqlType } from '../../delta/columns';
import { calculatingOnce } from './calculate-once';
import { familyOfType, type Member } from './field';
import { textOfTime, timeOfText } from './times';

/** A field's values in one type, in SQL. A value that the type cannot hold unchanged gives null. */

/** A double that may be only the nearest to a value. It serves where values are compared, or measured. */
export const NEAREST = 'nearest double';

const NUMBER = String.raw`[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?`;
const WHOLE = String.raw`[+-]?\d+(\.0*)?`;

/** Null where no member has a value. */
export function coalesced(values: readonly string[], type: string): string {
  const usable = values.filter((value) => value !== 'NULL');
  if (usable.length === 0) return `NULL::${sqlType(type === NEAREST ? 'double' : type)}`;
  return usable.length === 1 ? (usable[0] as string) : `coalesce(${usable.join(', ')})`;
}

export function converted(members: readonly Member[], type: string): string {
  if (type === 'string') return textOf(members);
  return calculatingOnce(members, (own) => {
    const values = own.map((member) => convertMember(member, type));
    return coalesced(values, type);
  });
}

/** The condition under which a row has a value that `converted` loses. Undefined if none can be. */
export function unconverted(members: readonly Member[], type: string): string | undefined {
  const doubtful = members.filter((member) => !alwaysConverts(member.type, type));
  if (doubtful.length === 0) return undefined;
  const isLost = (member: Member): string => `${member.sql} IS NOT NULL AND (${convertMember(member, type)}) IS NULL`;
  return calculatingOnce(doubtful, (own) => `(${own.map(isLost).join(' OR ')})`);
}

/** As text. A decimal alone keeps its scale. */
export function textOf(members: readonly Member[]): string {
  const [first, ...others] = members;
  return first?.type.startsWith('decimal') && others.length === 0 ? `${first.sql}::VARCHAR` : keyOf(members);
}

/** As text in which equal values are alike: 712, 712.0 and "712" are one. */
export function keyOf(members: readonly Member[]): string {
  return calculatingOnce(members, (own) => coalesced(own.map(textOfMember), 'string'));
}

export function textOfDouble(value: string): string {
  return `CASE WHEN ${isWholeDouble(value)} THEN ${value}::BIGINT::VARCHAR ELSE ${value}::VARCHAR END`;
}

export function fitsDouble(long: string): string {
  return `(${long}::DOUBLE::HUGEINT = ${long})`;
}

function isWholeDouble(value: string): string {
  return `(${value} = trunc(${value}) AND abs(${value}) < 2 ** 63)`;
}

export function textOfMember({ sql, type }: Member): string {
  if (type === 'string') return sql;
  if (type === 'double') return textOfDouble(sql);
  if (type === 'timestamp') return textOfTime(sql);
  if (type.startsWith('decimal')) return String.raw`regexp_replace(${sql}::VARCHAR, '\.0*$|(\.\d*[1-9])0+$', '\1')`;
  return `${sql}::VARCHAR`;
}

function alwaysConverts(from: string, to: string): boolean {
  if (from === to || to === 'string' || (from === 'date' && to === 'timestamp')) return true;
  return familyOfType(from) === 'number' && (to === NEAREST || (to === 'double' && from !== 'long'));
}

function convertMember(member: Member, type: string): string {
  const { sql, type: from } = member;
  const kind = familyOfType(from);
  if (from === type) return sql;
  if (type === 'boolean') return kind === 'time' ? 'NULL' : `TRY_CAST(${textOfMember(member)} AS BOOLEAN)`;
  if (type === 'timestamp') return toTime(member);
  if (type === 'date') return toDate(toTime(member));
  if (kind !== 'number' && from !== 'string') return 'NULL';
  if (type === 'double' || type === NEAREST) return toDouble(member, type === NEAREST);
  if (from === 'long') return `TRY_CAST(${sql} AS ${sqlType(type)})`;
  if (from === 'double' && type === 'long') return `CASE WHEN ${isWholeDouble(sql)} THEN ${sql}::BIGINT END`;
  return toFixedPoint(textOfMember(member), type);
}

function toTime({ sql, type }: Member): string {
  if (type === 'timestamp') return sql;
  if (type === 'date') return `make_timestamptz(epoch_us(${sql}))`;
  return type === 'string' ? timeOfText(sql) : 'NULL';
}

function toDate(time: string): string {
  if (time === 'NULL') return time;
  return `CASE WHEN epoch_us(${time}) % 86400000000 = 0 THEN make_timestamp(epoch_us(${time}))::DATE END`;
}

/** A fraction goes to its nearest double, as it does in JSON. A whole number may be an id, and must stay exact. */
function toDouble({ sql, type }: Member, mayRound: boolean): string {
  if (type === 'long' && !mayRound) return `CASE WHEN ${fitsDouble(sql)} THEN ${sql}::DOUBLE END`;
  if (type !== 'string') return `${sql}::DOUBLE`;
  const value = `TRY_CAST(${sql} AS DOUBLE)`;
  const isNumber = `regexp_full_match(${sql}, '${NUMBER}') AND isfinite(${value})`;
  const isExact = `abs(${value}) < 2 ** 53 OR NOT regexp_full_match(${sql}, '${WHOLE}') OR TRY_CAST(${sql} AS HUGEINT) = TRY_CAST(${value} AS HUGEINT)`;
  return `CASE WHEN ${isNumber} ${mayRound ? '' : `AND (${isExact})`} THEN ${value} END`;
}

/** To `long` or a decimal. DuckDB's cast would round, so the digits are looked at first. */
function toFixedPoint(text: string, type: string): string {
  const scale = Number(/,\s*(\d+)\)$/.exec(type)?.[1] ?? 0);
  const value = `TRY_CAST(${text} AS ${sqlType(type)})`;
  const plain = String.raw`[+-]?\d*(\.\d{0,${scale}}0*)?`;
  const hasExponent = `regexp_full_match(${text}, '${NUMBER}') AND contains(lower(${text}), 'e')`;
  const isExact = `regexp_full_match(${text}, '${plain}') OR (${hasExponent} AND ${value}::VARCHAR::DOUBLE = TRY_CAST(${text} AS DOUBLE))`;
  return `CASE WHEN ${isExact} THEN ${value} END`;
}
