import { sqlType } from '../../delta/columns';
import type { TypeFamily } from '../../engine/functions';
import { calculatingOnce } from './calculate-once';
import { coalesced, converted, keyOf, textOfDouble, textOfMember } from './convert';
import { type Field, familyOfType, type Member, typedFamiliesOf } from './field';
import { type HasShown, numberType } from './reading';
import { textOfTime, timeOfText } from './times';

// How a field that has drifted travels through SQL as one value.
//
// If all its values can be read in one type, as 9 and "10" can, it is a plain column of that type. Otherwise it is
// "mixed": a DuckDB UNION, in which each value carries its own type. DuckDB groups, joins and passes on a UNION unaided,
// and orders the values of each type by value. https://duckdb.org/docs/stable/sql/data_types/union

/** Text that JSON would take for a number: "30" and "2.50", but not "007". An id such as "12e4" is none either. */
const NUMERAL = String.raw`-?(0|[1-9]\d*)(\.\d+)?`;

const MIXED_TYPE = /UNION\(_silt_\w+ (?:[^()]|\([\d,]+\))+\)/g;
const UNION_MEMBER = /_silt_(\w+) ([A-Z ]*[A-Z](?:\([\d,]+\))?)/g;

/** The start of the names of the facts that a field has held text which is none of its other types. */
export const OTHER_TEXT = 'other-than-';

/** The types of a mixed value: one for each family, the main one first, and `string` last if any value needs it. */
export async function mixedTypesOf(field: Field, hasShown: HasShown): Promise<string[]> {
  const types: string[] = [];
  for (const family of typedFamiliesOf(field)) {
    if (family === 'number') types.push(await numberType(field, hasShown));
    else types.push(family === 'time' ? 'timestamp' : 'boolean');
  }
  if (types.length === 0) return ['string'];
  const hasOtherText = await hasShown(OTHER_TEXT + types.join('+'), (members) => {
    const mayNotFit = members.some(({ type }) => type === 'string' || (type === 'long' && types.includes('double')));
    return mayNotFit ? `${calculatingOnce(members, (own) => otherText(own, types))} IS NOT NULL` : undefined;
  });
  return hasOtherText ? [...types, 'string'] : types;
}

/** A field's values as one SQL value, each under the one of `types` that it belongs to. The first type sorts last. */
export function mixedValue(members: readonly Member[], types: readonly string[]): { sql: string; type: string } {
  const tagOf = (type: string): string => `_silt_${familyOfType(type)}`;
  const valuesOf = (own: readonly Member[], type: string): string =>
    type === 'string' ? otherText(own, types) : valuesOfType(own, type);
  const [only, ...others] = types as [string, ...string[]];
  if (others.length === 0) return { sql: calculatingOnce(members, (own) => valuesOf(own, only)), type: sqlType(only) };

  const declared = types.toReversed().map((type) => `${tagOf(type)} ${sqlType(type)}`);
  const union = `UNION(${declared.join(', ')})`;
  const sql = calculatingOnce(members, (own) => {
    const cases = types.map((type) => {
      const value = valuesOf(own, type);
      return `WHEN ${value} IS NOT NULL THEN union_value(${tagOf(type)} := ${value})::${union}`;
    });
    return `CASE ${cases.join(' ')} END`;
  });
  return { sql, type: union };
}

/** The reverse of `mixedValue`. Undefined for any other DuckDB type. */
export function membersOfMixed(sql: string, type: string): Member[] | undefined {
  if (withMixedAsText(type) !== 'VARCHAR' || type === 'VARCHAR') return undefined;
  return [...type.matchAll(UNION_MEMBER)].toReversed().map(([, family, memberType = '']) => ({
    sql: `union_extract(${sql}, '_silt_${family}')`,
    type: deltaTypeOf(family as TypeFamily, memberType),
  }));
}

/** A DuckDB type, such as that of a list, with text in the place of every mixed type inside it. */
export function withMixedAsText(type: string): string {
  return type.replace(MIXED_TYPE, 'VARCHAR');
}

/** Text in which equal values are spelt alike, where they are compared with values of `families`: 2.5 and "2.50". */
export function canonicalText(members: readonly Member[], families: readonly TypeFamily[]): string {
  return calculatingOnce(members, (own) => spelledAlike(own, families));
}

function spelledAlike(members: readonly Member[], families: readonly TypeFamily[]): string {
  const texts = members.map((member) => {
    const { sql, type } = member;
    if (type === 'date') return textOfTime(converted([member], 'timestamp'));
    if (type !== 'string') return textOfMember(member);
    const readings: string[] = [];
    if (families.includes('number')) {
      const fraction = textOfDouble(`TRY_CAST(${sql} AS DOUBLE)`);
      readings.push(`CASE WHEN contains(${sql}, '.') AND ${isNumeral(sql)} THEN ${fraction} END`);
    }
    if (families.includes('time')) readings.push(textOfTime(timeOfText(sql)));
    return coalesced([...readings, sql], 'string');
  });
  return coalesced(texts, 'string');
}

export function isNumeral(text: string): string {
  return `regexp_full_match(${text}, '${NUMERAL}')`;
}

function valuesOfType(members: readonly Member[], type: string): string {
  const family = familyOfType(type);
  const values = members.map((member) => {
    if (familyOfType(member.type) === family) return converted([member], type);
    if (member.type !== 'string') return 'NULL';
    if (family === 'time') return timeOfText(member.sql);
    const isSpeltSo = family === 'number' ? isNumeral(member.sql) : `${member.sql} IN ('true', 'false')`;
    return `CASE WHEN ${isSpeltSo} THEN ${converted([member], type)} END`;
  });
  return coalesced(values, type);
}

/** The values that none of the other types holds. */
function otherText(members: readonly Member[], types: readonly string[]): string {
  const others = types.filter((type) => type !== 'string').map((type) => `${valuesOfType(members, type)} IS NULL`);
  return others.length === 0 ? keyOf(members) : `CASE WHEN ${others.join(' AND ')} THEN ${keyOf(members)} END`;
}

function deltaTypeOf(family: TypeFamily, type: string): string {
  if (family !== 'number') return { time: 'timestamp', boolean: 'boolean', text: 'string' }[family];
  return type === 'BIGINT' ? 'long' : type.toLowerCase();
}
