import { castForDelta, sqlType } from '../../delta/columns';
import { familyOfSqlType } from '../../engine/functions';
import { literal } from '../../engine/sql';
import { textOf } from '../fields/convert';
import { type Field, familyOfType, fieldOfMembers, hasOneType, type Member } from '../fields/field';
import { membersOfMixed, OTHER_TEXT } from '../fields/mixed';
import type { HasShown } from '../fields/reading';

/** What is known of one part of an expression, once it has been compiled. */
export interface Value {
  /** Undefined while the value lies in several columns, which are the members of `field`. */
  sql: string | undefined;
  /** DuckDB's type for `sql`. Undefined if the binder could not tell. */
  type: string | undefined;
  /** The value as a field, so that it can be converted. Undefined for lists, intervals, JSON and the like. */
  field: Field | undefined;
  hasShown: HasShown;
  /** Whether it is a sender's value, perhaps chosen by `CASE` or `max`, and not one that the pipeline calculates. */
  isData: boolean;
  isConstant: boolean;
  /** For a constant that is written out, such as `'2026-01-05'` or `5`: its text. */
  literal?: string;
  isNull?: boolean;
  /** Whether calculating it can throw, as in an overflow. */
  mayFail: boolean;
  /** Whether it comes from a field of doubles, whose whole numbers must still be spelt and divided as whole numbers. */
  isFromDoubles: boolean;
  /** The fields that it is calculated from, by name, as SQL for their text. A problem shows them. */
  inputs: ReadonlyMap<string, string>;
  /** Identifies its node in the syntax tree, in what the table records of how it was read. */
  site?: string;
}

/** A value that is one SQL expression, and so can be an operand. */
export interface Operand extends Value {
  sql: string;
}

/** What must be assumed of values that cannot be looked at, such as a lambda's parameter. */
export const ASSUMED_FACTS: HasShown = async (fact) => fact === 'fractions' || fact.startsWith(OTHER_TEXT);

const UNNAMED = 'This value';

/** A calculated value. `parts` are the values that it is calculated from. */
export function operandOf(
  sql: string,
  type: string | undefined,
  parts: readonly Value[] = [],
  name: string = UNNAMED,
): Operand {
  const mixed = type === undefined ? undefined : membersOfMixed(sql, type);
  const members = mixed ?? membersOfPlain(sql, type);
  const field = members && fieldOfMembers(name, '', members);
  return {
    sql,
    type,
    field: field && mixed ? { ...field, held: new Set(mixed.map((member) => familyOfType(member.type))) } : field,
    // A mixed value's number type already holds every number in its text.
    hasShown: mixed ? async (fact) => fact.startsWith(OTHER_TEXT) && field?.held.has('text') === true : ASSUMED_FACTS,
    isData: mixed !== undefined,
    isConstant: false,
    mayFail: parts.some((part) => part.mayFail),
    isFromDoubles: parts.some((part) => part.isFromDoubles),
    inputs: new Map(parts.flatMap((part) => [...part.inputs])),
  };
}

/** A field of the rows that an expression is calculated for. */
export function valueOfField(field: Field, hasShown: HasShown): Value {
  const [only] = hasOneType(field) ? field.members : [];
  return {
    sql: only?.sql,
    type: only && sqlType(only.type),
    field: only?.type === 'binary' ? undefined : field,
    hasShown,
    isData: true,
    isConstant: false,
    mayFail: false,
    isFromDoubles: only?.type === 'double',
    inputs: new Map([[field.name, textOf(field.members)]]),
  };
}

/** A column of a query, of which only the type is known. */
export function valueOfColumn(
  name: string,
  sql: string,
  type: string,
  hasShown: (members: readonly Member[]) => HasShown,
): Operand {
  const value = operandOf(sql, type, [], name);
  const { field } = value;
  return {
    ...value,
    hasShown: field && !isMixed(value) ? hasShown(field.members) : value.hasShown,
    isData: true,
    isFromDoubles: type === 'DOUBLE',
    inputs: new Map([[name, field ? textOf(field.members) : `${sql}::VARCHAR`]]),
  };
}

/** Whether it may hold values of several types. */
export function isMixed({ field }: Value): boolean {
  return field !== undefined && !hasOneType(field);
}

/** SQL for what a row gives an expression: the one value, or each with its name. */
export function inputsText({ inputs }: Pick<Value, 'inputs'>): string {
  if (inputs.size < 2) return [...inputs.values()][0] ?? 'NULL::VARCHAR';
  const named = [...inputs].map(([name, text]) => `${literal(`${name} = `)} || coalesce(${text}, 'null')`);
  return `concat_ws(', ', ${named.join(', ')})`;
}

/** SQL for whether a row has a value. */
export function isPresent({ sql, field }: Value): string {
  const columns = sql === undefined ? (field as Field).members.map((member) => member.sql) : [sql];
  return `(${columns.map((column) => `${column} IS NOT NULL`).join(' OR ')})`;
}

function membersOfPlain(sql: string, type: string | undefined): Member[] | undefined {
  if (type === undefined || type === 'JSON' || familyOfSqlType(type) === undefined) return undefined;
  if (/HUGEINT|UBIGINT/.test(type)) return [{ sql: `TRY_CAST(${sql} AS DECIMAL(38,0))`, type: 'decimal(38,0)' }];
  const stored = castForDelta(sql, type);
  const isStoredAsItIs = sqlType(stored.type) === type || type === 'TIMESTAMP WITH TIME ZONE';
  return [{ sql: isStoredAsItIs ? sql : stored.sql, type: stored.type }];
}
