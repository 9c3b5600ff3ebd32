import { combinedField, type Field, mainFamilyOf } from '../../fields/field';
import { mixedTypesOf } from '../../fields/mixed';
import type { HasShown } from '../../fields/reading';
import { inTypes } from '../operands';
import type { Statement } from '../statement';
import { isMixed, type Operand, operandOf } from '../value';

/**
 * Gives one type to columns that DuckDB would otherwise cast by its own rules: those of a UNION, or of a join's USING.
 * DuckDB would turn numbers into text for the first, and fail at a word for the second. Undefined if they need nothing.
 */
export async function inCommonType(statement: Statement, columns: readonly Operand[]): Promise<Operand[] | undefined> {
  if (columns.some(({ field }) => !field)) return undefined;
  const typed: Operand[] = [];
  for (const column of columns) {
    statement.recordChoice(column, column.type);
    // The binder gives a column of `NULL` the type INTEGER.
    const isSuspect = column.type === 'INTEGER' && !areAlike(columns);
    if (!isSuspect || (await column.hasShown('values', () => `${column.sql} IS NOT NULL`))) typed.push(column);
  }
  if (areAlike(typed)) {
    const [type] = typed.map((column) => column.type);
    return typed.length === columns.length
      ? undefined
      : columns.map((column) => (typed.includes(column) ? column : operandOf(`NULL::${type}`, type)));
  }

  const hasShown: HasShown = async (fact, when) => {
    for (const column of typed) if (await column.hasShown(fact, when)) return true;
    return false;
  };
  const field = combinedField(
    typed.map((column) => column.field as Field),
    [],
  );
  const types = await mixedTypesOf(field, hasShown);
  for (const column of columns) statement.recordChoice(column, types.join(' or '));
  return columns.map((column) => inTypes(column, types));
}

function areAlike(columns: readonly Operand[]): boolean {
  const kinds = columns.map((column) => (isMixed(column) ? column.type : mainFamilyOf(column.field as Field)));
  return new Set(kinds).size <= 1;
}
