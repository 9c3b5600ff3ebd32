import { randomBytes } from 'node:crypto';
import { sqlType } from '../../delta/columns';
import type { TypeFamily } from '../../engine/functions';
import type { SqlNode } from '../../query/references';
import { columnNode, printSqlNode } from '../../query/syntax';
import { textOf, textOfDouble } from '../fields/convert';
import { type Field, mainFamilyOf, typedFamiliesOf } from '../fields/field';
import { canonicalText, mixedTypesOf, mixedValue, withMixedAsText } from '../fields/mixed';
import { type FieldCast, heldTypesOfField, readField, type Use, unreadableProblem } from '../fields/reading';
import { type Context, report } from './context';
import { isMixed, isPresent, type Operand, operandOf, type Value } from './value';

// Turns values into operands of the type that their use needs, and calculates new values from operands.

const SLOT = `_silt_slot_${randomBytes(6).toString('hex')}_`;
const SLOTS = new RegExp(`${SLOT}(\\d+)`, 'g');

/** A value that is calculated from operands. DuckDB's binder gives its type, from the operands' types alone. */
export async function calculated(
  { statement }: Context,
  operands: readonly Operand[],
  sqlOf: (operands: string[]) => string,
): Promise<Operand> {
  const sql = `(${sqlOf(operands.map((operand) => operand.sql))})`;
  const isConstant = operands.every((operand) => operand.isConstant);
  const columns = operands.flatMap(({ isConstant: isInline, type }, index) =>
    isInline ? [] : `${nullOfType(type)} AS c${index}`,
  );
  const standIns = operands.map((operand, index) => (operand.isConstant ? statement.expand(operand.sql) : `c${index}`));
  const query = `SELECT ${sqlOf(standIns)} AS value FROM (SELECT ${['1', ...columns].join(', ')})`;
  const isKnown = operands.every((operand) => operand.isConstant || operand.type !== undefined);
  const described = isKnown ? await statement.describe(query) : undefined;
  return { ...operandOf(sql, described?.length === 1 ? described[0]?.type : undefined, operands), isConstant };
}

/** As `calculated`, for a node of the syntax tree. `nodeOf` puts in each operand with `slot`. */
export async function calculatedNode(
  context: Context,
  nodeOf: (slot: (operand: Operand) => SqlNode) => SqlNode,
): Promise<Operand> {
  const operands: Operand[] = [];
  const node = nodeOf((operand) => columnNode(`${SLOT}${operands.push(operand) - 1}`));
  const template = await printSqlNode(context.statement.session, node);
  return calculated(context, operands, (sqls) => template.replace(SLOTS, (_, index) => sqls[Number(index)] as string));
}

/** A value in the type that a use needs. A value that cannot be read so is null, and a problem. */
export async function read(context: Context, value: Value, use: Use): Promise<Operand> {
  const { field } = value;
  if (!field || value.isConstant) return value as Operand;
  if (!needsReading(value, use)) return fitted(context, value as Operand, use);
  const cast = await castOf(context, value, use);
  if (cast.unreadable) reportUnreadable(context, value, cast.type, cast.unreadable);
  // An ASOF join needs a column on each side, even while none of the field's values can be read so.
  if (context.isJoinCondition && cast.sql === `NULL::${sqlType(cast.type)}`)
    return operandOfCast(value, { ...cast, sql: `CASE WHEN ${isPresent(value)} THEN ${cast.sql} END` });
  return operandOfCast(value, cast);
}

/** As `read`, for a caller that decides by itself which unreadable values are problems. */
export async function castOf({ statement }: Context, value: Value, use: Use): Promise<FieldCast> {
  const cast = await readField(value.field as Field, use, value.hasShown);
  statement.recordChoice(value, cast.signature);
  return cast;
}

export function operandOfCast(value: Value, { sql, type }: Pick<FieldCast, 'sql' | 'type'>): Operand {
  const { name, members } = value.field as Field;
  if (value.sql !== undefined && !isMixed(value) && sql === members[0]?.sql) return value as Operand;
  const operand = operandOf(`(${sql})`, sqlType(type), [value], name);
  return { ...operand, isData: value.isData, isFromDoubles: type === 'double' || value.isFromDoubles };
}

export function reportUnreadable(context: Context, value: Value, type: string, when: string): void {
  const { name, members } = value.field as Field;
  report(context, value, { when, value: textOf(members), problem: unreadableProblem(name, type) });
}

/** A value as one operand in which every row keeps its type. No value is lost. */
export async function carried({ statement }: Context, value: Value): Promise<Operand> {
  const { field } = value;
  if (value.sql !== undefined || !field) {
    if (value.isData) statement.recordChoice(value, field?.members.map(({ type }) => type).join(' or '));
    return value as Operand;
  }
  const types = await mixedTypesOf(field, value.hasShown);
  statement.recordChoice(value, types.join(' or '));
  return inTypes(value, types);
}

/** A value as a mixed one of these types, or as a plain one if there is only one. The main family, which is first, sorts last. */
export function inTypes(value: Value, types: readonly string[]): Operand {
  const { name, members } = value.field as Field;
  const { sql, type } = mixedValue(members, types);
  const operand = operandOf(`(${sql})`, type, [value], name);
  return { ...operand, isData: true, isFromDoubles: types.includes('double'), site: value.site };
}

/** A value in an ordinary SQL type. A mixed value becomes text, and `heldTypes` says what that stands for. */
export async function unmixed(context: Context, value: Value): Promise<Operand & { heldTypes?: string[] }> {
  const operand = await carried(context, value);
  if (isMixed(operand)) {
    // The sender's own spelling is kept where it is still at hand.
    const text = operandOfCast(value, { sql: textOf((value.field as Field).members), type: 'string' });
    return { ...text, heldTypes: heldTypesOfField(operand.field as Field) };
  }
  const type = operand.type && withMixedAsText(operand.type);
  return type === operand.type ? operand : operandOf(`(${operand.sql}::${castableType(type)})`, type, [operand]);
}

/** A value as text in which equal values are alike, for a comparison with values of `families`. */
export function asCanonicalText(value: Value, families: readonly TypeFamily[]): Operand {
  if (!value.field) return value as Operand;
  return operandOf(`(${canonicalText(value.field.members, families)})`, 'VARCHAR', [value]);
}

/**
 * The keys by which a value is sorted. Values of the main family come first. Any other is a problem, and is still
 * sorted by value among those of its own type.
 */
export async function sortKeysOf(context: Context, value: Value): Promise<Operand[]> {
  const main = await read(context, value, 'order');
  const { field } = value;
  if (!field || main === value) return [main];
  const keys = [main];
  // Every family is read, whichever is the main one, so the choices would not show that it has changed.
  if (typedFamiliesOf(field).length > 1) context.statement.recordChoice(value, `${mainFamilyOf(field)} first`);
  for (const family of typedFamiliesOf(field).slice(1))
    keys.push(operandOfCast(value, await castOf(context, value, family)));
  return field.held.has('text')
    ? [...keys, operandOfCast(value, { sql: textOf(field.members), type: 'string' })]
    : keys;
}

/** A sender's value is always read for its use. Of calculated ones, only text is, where a number or a time is needed. */
function needsReading(value: Value, use: Use): boolean {
  return value.isData || (mainFamilyOf(value.field as Field) === 'text' && /^(number|magnitude|whole|time)$/.test(use));
}

/** Keeps a calculation's result the same once its field's whole numbers have become doubles. */
function fitted(context: Context, value: Operand, use: Use): Operand {
  const { sql } = value;
  if (value.type !== 'DOUBLE' || !value.isFromDoubles) return value;
  if (use === 'spelling' || use === 'text') return operandOf(`(${textOfDouble(sql)})`, 'VARCHAR', [value]);
  if (use !== 'whole') return value;
  const problem = { code: 'whole_number_needed', args: {} } as const;
  report(context, value, { when: `${sql} <> trunc(${sql})`, value: `${sql}::VARCHAR`, problem });
  const whole = operandOf(`(CASE WHEN ${sql} = trunc(${sql}) THEN ${sql}::BIGINT END)`, 'BIGINT', [value]);
  return { ...whole, mayFail: true };
}

function nullOfType(type: string | undefined): string {
  return `NULL::${castableType(type)}`;
}

/** DuckDB describes the result of `(a, b)` as a struct with no names, which it cannot parse. It is given names. */
export function castableType(type: string = ''): string {
  let members = 0;
  const unnamed = /(?<=STRUCT\(|, )(?=(?:[A-Z]+(?: WITH TIME ZONE)?)[,)[(])/g;
  return /^STRUCT\([A-Z]+[,)[( ]/.test(type) && !type.includes('MAP(')
    ? type.replace(unnamed, () => `v${++members} `)
    : type;
}
