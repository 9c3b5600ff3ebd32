import type { TypeFamily } from '../../engine/functions';
import { textOf } from '../fields/convert';
import { combinedField, type Field, mainFamilyOf, typedFamiliesOf } from '../fields/field';
import { type FieldCast, hasTimesInText, type Use } from '../fields/reading';
import { looksLikeTime } from '../fields/times';
import { type Context, caught } from './context';
import { asCanonicalText, carried, castOf, operandOfCast, read, reportUnreadable, unmixed } from './operands';
import { isMixed, type Operand, operandOf, type Value } from './value';

// `=`, `<`, `IN` and `BETWEEN`. Values of one type are compared by value, and a stray value of another type changes no
// comparison between them.

/** Builds the comparison from its operands, once they have types that can be compared. */
type Compare = (operands: Operand[]) => Promise<Operand>;

const SMALL_NUMBER = /^-?\d{1,15}(\.\d+)?$/;
const NUMBER = /^-?\d+(\.\d+)?$/;
const BOOLEAN = /^(t|f|true|false)$/i;

export async function compared(
  context: Context,
  values: readonly Value[],
  isOrdering: boolean,
  build: Compare,
): Promise<Operand> {
  const compare: Compare = async (operands) => {
    const result = await build(
      context.isJoinCondition ? operands.map((operand) => caught(context, operand)) : operands,
    );
    return { ...operandOf(result.sql, 'BOOLEAN', [result]), isConstant: result.isConstant };
  };
  const adaptable = values.filter(isAdaptable);
  if (values.some((value) => !value.field && !value.isNull)) return comparedByDuckDb(context, values, compare);
  const fixed = values.filter((value) => value.field && !isAdaptable(value));
  const family = fixed.map((value) => mainFamilyOf(value.field as Field)).find((other) => other !== 'text');
  if (adaptable.length === 0) return compare(values as Operand[]);
  if (family) return compare(await readAll(context, values, useBeside(family, fixed)));
  if (fixed.length > 0) return comparedWithText(context, values, fixed, isOrdering, compare);
  return isOrdering ? ordered(context, values, compare) : compare(await equatable(context, values));
}

/** Whether the other operands decide how it is read. A constant and a calculated number are what they are. */
export function isAdaptable({ field, isConstant, isData }: Value): boolean {
  return field !== undefined && !isConstant && (isData || mainFamilyOf(field) === 'text');
}

/** The families of some values besides text. That of a value with one type is first, since it has no other reading. */
export function familiesOf(values: readonly Value[]): TypeFamily[] {
  const plainFirst = values.toSorted((a, b) => Number(isMixed(a)) - Number(isMixed(b)));
  return typedFamiliesOf(
    combinedField(
      plainFirst.flatMap(({ field }) => field ?? []),
      [],
    ),
  );
}

/** Operands for `=` between values of fields. Values of different types are unequal, which is no problem. */
export async function equatable(context: Context, values: readonly Value[]): Promise<Operand[]> {
  const families = familiesOf(values);
  for (const value of values) context.statement.recordChoice(value, families.join(' or ') || 'string');
  const mainFamilies = new Set(values.flatMap(({ field }) => (field ? mainFamilyOf(field) : [])));
  if (mainFamilies.size <= 1 && !values.some(isMixed)) return values as Operand[];
  return values.map((value) => asCanonicalText(value, families));
}

export async function readAll(context: Context, values: readonly Value[], use: Use): Promise<Operand[]> {
  const operands: Operand[] = [];
  for (const value of values) operands.push(isAdaptable(value) ? await read(context, value, use) : (value as Operand));
  return operands;
}

function useBeside(family: TypeFamily, fixed: readonly Value[]): Use {
  // Beside a constant below 2^53, the nearest double compares as the value itself does.
  return family === 'number' && fixed.every(({ literal = '' }) => SMALL_NUMBER.test(literal)) ? 'magnitude' : family;
}

/** Lists, intervals, JSON and the like. DuckDB may cast the other side to their type, and that can fail. */
async function comparedByDuckDb(context: Context, values: readonly Value[], compare: Compare): Promise<Operand> {
  const operands: Operand[] = [];
  for (const value of values) operands.push(await (value.field ? unmixed(context, value) : carried(context, value)));
  const result = await compare(operands);
  const types = new Set(operands.filter(({ isConstant }) => !isConstant).map(({ type }) => type));
  return { ...result, mayFail: result.mayFail || (types.size > 1 && !types.has(undefined)) };
}

/** A field beside text constants, which may spell a time, a number or a boolean. */
async function comparedWithText(
  context: Context,
  values: readonly Value[],
  constants: readonly Value[],
  isOrdering: boolean,
  compare: Compare,
): Promise<Operand> {
  const families = familiesOf(values);
  const allAre = (test: (text: string) => boolean): boolean => constants.every(({ literal = '' }) => test(literal));
  const always = (): string => 'true';

  if (allAre(looksLikeTime) && (isOrdering || families.includes('time'))) {
    if (!isOrdering) return withFallback(context, values, values, 'time', always, compare);
    let hasTimes = families.includes('time');
    for (const value of values.filter(isAdaptable)) hasTimes ||= await hasTimesInText(value.hasShown);
    for (const value of values.filter((other) => isAdaptable(other) && !hasTimes))
      context.statement.recordChoice(value, 'string');
    // A reference such as 2026-01-05-0001 is ordered as text. But among times a word is a problem, and so anywhere is a
    // date such as 13/01/2026.
    const isText = (text: string): string =>
      hasTimes
        ? String.raw`regexp_matches(${text}, '^\d{4}-\d\d-\d\d[^T ]')`
        : String.raw`NOT regexp_matches(${text}, '^\d\d?[/.-]\d\d?[/.-]\d\d|^\d{4}-\d\d-\d\d[T ]\d')`;
    return withFallback(context, values, values, 'time', families.includes('number') ? undefined : isText, compare);
  }
  if (allAre((text) => NUMBER.test(text)) && families.includes('number')) {
    // As text, DuckDB would round '7.5' to the type of a column of whole numbers.
    const numbers = values.map((value) =>
      constants.includes(value) ? { ...value, sql: `(${value.literal})` } : value,
    );
    return withFallback(
      context,
      numbers,
      values,
      useBeside('number', constants),
      isOrdering ? undefined : always,
      compare,
    );
  }
  if (allAre((text) => BOOLEAN.test(text)) && families.includes('boolean'))
    return withFallback(context, values, values, 'boolean', always, compare);
  return compare(await readAll(context, values, 'text'));
}

/** Compares values as `use`. One that cannot be read so is compared as text if `isText` holds, and else is a problem. */
async function withFallback(
  context: Context,
  values: readonly Value[],
  spelt: readonly Value[],
  use: Use,
  isText: ((text: string) => string) | undefined,
  compare: Compare,
): Promise<Operand> {
  if (!isText) return compare(await readAll(context, values, use));
  const operands: Operand[] = [];
  const fallbacks: string[] = [];
  for (const value of values) {
    const cast = isAdaptable(value) ? await castOf(context, value, use) : undefined;
    operands.push(cast ? operandOfCast(value, cast) : (value as Operand));
    if (!cast?.unreadable) continue;
    const asText = isText(textOf((value.field as Field).members));
    if (asText !== 'true') reportUnreadable(context, value, cast.type, `${cast.unreadable} AND NOT (${asText})`);
    fallbacks.push(`${cast.unreadable} AND ${asText}`);
  }
  const typed = await compare(operands);
  if (fallbacks.length === 0) return typed;
  return firstThatApplies([[fallbacks.join(' OR '), await compare(spelt.map(asPlainText))]], typed);
}

/** `<` between values of fields. Two values of different types have no order, which is a problem. */
async function ordered(context: Context, values: readonly Value[], compare: Compare): Promise<Operand> {
  const [main, ...others] = familiesOf(values);
  const adaptable = values.filter(isAdaptable);
  const allHold = (family: TypeFamily): boolean =>
    adaptable.every(({ field }) => field?.held.has(family) || field?.held.has('text'));
  if (!main) return compare(await readAll(context, values, 'text'));
  // An ASOF join takes nothing but a plain comparison.
  if (context.isJoinCondition || adaptable.length < values.length) return compare(await readAll(context, values, main));

  const castsAs = async (family: TypeFamily): Promise<FieldCast[]> => {
    const casts: FieldCast[] = [];
    for (const value of values) casts.push(await castOf(context, value, family));
    return casts;
  };
  const operandsOf = (casts: FieldCast[]): Operand[] =>
    casts.map((cast, index) => operandOfCast(values[index] as Value, cast));
  const mainCasts = await castsAs(main);
  // Every family is read, whichever is the main one. But 1 is a boolean too, so their order decides the result.
  for (const value of others.length > 0 ? values : []) context.statement.recordChoice(value, `${main} first`);
  const neitherIsMain = mainCasts.map(({ unreadable = 'false' }) => unreadable).join(' AND ');
  const fallbacks: [string, Operand][] = [];
  const otherTypes: string[] = [];
  for (const family of others) {
    const casts = await castsAs(family);
    const areReadable = casts.map(({ sql }) => `${sql} IS NOT NULL`);
    otherTypes.push(...areReadable);
    if (allHold(family))
      fallbacks.push([[neitherIsMain, ...areReadable].join(' AND '), await compare(operandsOf(casts))]);
  }
  if (allHold('text')) {
    const areWords = [neitherIsMain, ...otherTypes.map((condition) => `NOT (${condition})`)].join(' AND ');
    fallbacks.push([areWords, await compare(values.map(asPlainText))]);
  }
  const hasNoOrder = fallbacks.map(([condition]) => ` AND (${condition}) IS NOT TRUE`).join('');
  for (const [index, { type, unreadable }] of mainCasts.entries())
    if (unreadable) reportUnreadable(context, values[index] as Value, type, unreadable + hasNoOrder);
  return firstThatApplies(fallbacks, await compare(operandsOf(mainCasts)));
}

function asPlainText(value: Value): Operand {
  if (!isAdaptable(value)) return value as Operand;
  return operandOfCast(value, { sql: textOf((value.field as Field).members), type: 'string' });
}

function firstThatApplies(cases: readonly [condition: string, result: Operand][], otherwise: Operand): Operand {
  if (cases.length === 0) return otherwise;
  const whens = cases.map(([condition, result]) => `WHEN ${condition} THEN ${result.sql}`);
  return operandOf(`(CASE ${whens.join(' ')} ELSE ${otherwise.sql} END)`, 'BOOLEAN', [otherwise]);
}
