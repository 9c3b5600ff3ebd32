import { sqlType } from '../../delta/columns';
import { combinedField, type Field, mainFamilyOf } from '../fields/field';
import { OTHER_TEXT } from '../fields/mixed';
import type { Use } from '../fields/reading';
import { looksLikeTime } from '../fields/times';
import { familiesOf, isAdaptable } from './comparisons';
import { type Context, caught, neverFailing, type PossibleProblem, reportGuarded } from './context';
import { calculated, read, unmixed } from './operands';
import { isMixed, isPresent, type Operand, operandOf, type Value } from './value';

// `CASE`, `coalesce` and `nullif`. A value that is chosen from a field is still that field's value: it keeps its type
// until something uses it.

export interface Branch {
  /** Undefined for the ELSE, and in a `coalesce`, where the first branch with a value is chosen. */
  condition?: Operand;
  value: Value;
  /** What was found in the condition, and in the value. They count only for rows that get so far. */
  conditionProblems?: PossibleProblem[];
  valueProblems: PossibleProblem[];
}

export async function chosen(
  context: Context,
  site: string,
  given: readonly Branch[],
  isCoalesce: boolean,
): Promise<Value> {
  const values = given.map(({ value }) => value);
  const use = commonUse(values);
  const needsTypes =
    use === undefined && values.every(({ field, isNull }) => field || isNull) && haveSeveralTypes(values);

  const branches: Branch[] = [];
  const earlierGuards: string[] = [];
  for (const branch of given) {
    const inValue = { ...context, problems: branch.valueProblems };
    const inCondition = { ...context, problems: branch.conditionProblems ?? [] };
    let { value, condition } = branch;
    if (use && isAdaptable(value)) value = await read(inValue, value, use);
    else if (!needsTypes && value.sql === undefined) value = await unmixed(inValue, value);
    // Each type's column repeats the conditions, so they must not fail.
    if (needsTypes && value.sql !== undefined) value = caught(inValue, value as Operand);
    if (needsTypes && condition) condition = caught(inCondition, condition);
    branches.push({ ...branch, value, condition });

    const subject = condition ?? value;
    const isChosen = neverFailing(context, subject, condition ? condition.sql : isPresent(value));
    reportGuarded(context, inCondition.problems, earlierGuards);
    reportGuarded(context, inValue.problems, condition ? [...earlierGuards, `${isChosen} IS TRUE`] : earlierGuards);
    earlierGuards.push(`${isChosen} IS NOT TRUE`);
  }
  if (needsTypes) return chosenByType(context, site, branches, isCoalesce);

  const operands = branches.flatMap(({ condition, value }) => (condition ? [condition, value] : [value])) as Operand[];
  const result = await calculated(context, operands, (sqls) =>
    isCoalesce ? `coalesce(${sqls.join(', ')})` : caseOf(sqls),
  );
  const data = use === undefined ? values.find((value) => value.isData) : undefined;
  return data
    ? { ...result, isData: true, field: result.field && { ...result.field, name: data.field?.name ?? '' } }
    : result;
}

/** `CASE` from its conditions and values in turn, and the value of its ELSE. */
function caseOf(sqls: readonly string[]): string {
  const words = sqls.map((sql, index) =>
    index === sqls.length - 1 ? `ELSE ${sql}` : `${index % 2 === 0 ? 'WHEN' : 'THEN'} ${sql}`,
  );
  return `CASE ${words.join(' ')} END`;
}

/** A branch such as the `0` of `coalesce(amount, 0)` says what the others are meant to be. */
function commonUse(values: readonly Value[]): Use | undefined {
  const fixed = values.filter((value) => value.field && !isAdaptable(value));
  const [family] = familiesOf(fixed);
  if (family) return family;
  // As in coalesce(seen, '1970-01-01').
  const areTimes = fixed.length > 0 && fixed.every(({ literal = '' }) => looksLikeTime(literal));
  return areTimes && familiesOf(values).includes('time') ? 'time' : undefined;
}

function haveSeveralTypes(values: readonly Value[]): boolean {
  const families = new Set(values.flatMap(({ field }) => (field ? mainFamilyOf(field) : [])));
  return families.size > 1 || values.some(isMixed);
}

/** The result as a field, with one CASE for each of its types. */
async function chosenByType(
  context: Context,
  site: string,
  branches: readonly Branch[],
  isCoalesce: boolean,
): Promise<Value> {
  const values = branches.map(({ value }) => value);
  const fields = values.toSorted((a, b) => Number(b.isData) - Number(a.isData)).flatMap(({ field }) => field ?? []);
  const types = [...new Set(fields.flatMap(({ members }) => members.map(({ type }) => type)))];
  const members = types.map((type) => {
    const sqls = branches.flatMap(({ condition, value }, index) => {
      const ofType = value.field?.members.find((member) => member.type === type)?.sql ?? `NULL::${sqlType(type)}`;
      if (index === branches.length - 1) return [ofType];
      return [isCoalesce ? isPresent(value) : (condition as Operand).sql, ofType];
    });
    return { type, sql: sqls.length === 1 ? (sqls[0] as string) : `(${caseOf(sqls)})` };
  });
  const field = combinedField(fields, members);
  const facts = context.rows.factsOf(site, members);
  // The 'none' of coalesce(id, 'none') makes the result text from the start, and not only once a row has needed it.
  const hasWords = values.some(
    (value) => !value.isData && value.field && mainFamilyOf(value.field as Field) === 'text',
  );
  const parts = branches.flatMap(({ condition, value }) => (condition ? [condition, value] : [value]));
  return {
    ...operandOf('', undefined, parts),
    sql: undefined,
    field,
    isData: true,
    site,
    hasShown: async (fact, when) => (hasWords && fact.startsWith(OTHER_TEXT)) || facts(fact, when),
  };
}
