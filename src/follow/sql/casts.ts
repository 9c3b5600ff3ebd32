import { familyOfSqlType } from '../../engine/functions';
import type { SqlNode } from '../../query/references';
import { type Field, familyOfType, mainFamilyOf } from '../fields/field';
import { type Context, report } from './context';
import { calculatedNode, carried, read, unmixed } from './operands';
import { inputsText, isMixed, isPresent, type Operand, operandOf, type Value } from './value';

/** A `CAST` or `TRY_CAST` of a value. Each value of a mixed field is cast from its own type. */
export async function cast(context: Context, node: SqlNode, value: Value): Promise<Operand> {
  const target = (node.cast_type as { id: string }).id;
  const family = familyOfSqlType(target);
  const isTry = node.try_cast === true;
  // With TRY_CAST the pipeline asks for a null, and no problem.
  const inner = isTry ? { ...context, problems: [] } : context;
  const castOf = (operand: Operand, isLenient: boolean): Promise<Operand> =>
    calculatedNode(context, (slot) => ({ ...node, child: slot(operand), try_cast: isLenient }));

  if (value.isConstant) return castOf(value as Operand, isTry);
  if (target === 'VARCHAR') {
    return castOf(await (value.field ? read(context, value, 'spelling') : unmixed(context, value)), isTry);
  }
  if (family === undefined || family === 'text') {
    // TRY_CAST to a list would silently make only the bad item null.
    const result = await castOf(await unmixed(context, value), isTry);
    return { ...result, mayFail: result.mayFail || !isTry };
  }
  // Text is read as a time by Silt's rules, since DuckDB's cast guesses.
  const isReadAsTime = family === 'time' && value.field && (value.isData || mainFamilyOf(value.field) === 'text');
  if (isReadAsTime) return castOf(await read(inner, value, 'time'), isTry);

  const operand = await carried(context, value);
  if (!isMixed(operand) && (isTry || !context.catches)) return castOf(operand, isTry);
  // TRY would catch it too, but takes a hundred times as long for each value that fails.
  const members = isMixed(operand) ? (operand.field as Field).members : [];
  const parts = members.filter(({ type }) => familyOfType(type) !== 'time').map(({ sql }) => ({ ...operand, sql }));
  const results: Operand[] = [];
  for (const part of parts.length > 0 ? parts : [operand])
    results.push(await castOf({ ...part, type: 'VARCHAR' }, true));
  const [first] = results as [Operand];
  const result =
    results.length === 1 ? first : operandOf(`coalesce(${results.map(({ sql }) => sql)})`, first.type, [operand]);
  const problem = { code: 'cast_failed', args: { type: target } } as const;
  report(inner, operand, { when: `${isPresent(value)} AND ${result.sql} IS NULL`, value: inputsText(value), problem });
  return result;
}
