import { type Column, findColumn } from '../../delta/columns';
import { identifier, literal } from '../../engine/sql';
import type { Problem } from '../../findings/problems';
import { hasDeclaredType, isSibling, pathOf, SYSTEM_COLUMNS } from '../../schema/columns';
import { cleanName, foldCase } from '../../schema/names';
import { parsePath, pathOfKeys } from '../../shape/records/paths';
import { textOfMember } from './convert';
import { type Field, memberOf } from './field';

/** A way in which a row can have a value for a field outside the field's columns. `when` and `value` are SQL. */
export interface HiddenValue {
  when: string;
  value: string;
  problem: Problem;
}

/**
 * The values of a field that a calculation would take for null: an object in its place, such as MongoDB's
 * `{"$numberLong": "7"}`, or a value that went to `_overflow`. `namedColumns` are the other columns that the calculation
 * reads. One that reads the object's fields, as `coalesce(user, user_name)` does, has dealt with the object.
 */
export function hiddenValuesOf(
  field: Field,
  columns: readonly Column[],
  namedColumns: readonly Column[] = [],
): HiddenValue[] {
  const { name } = field;
  const [first] = field.columns;
  // `silver.types` has reported the hidden values of the fields that it names.
  if (first && (pathOf(first) === undefined || isSibling(first) || hasDeclaredType(first))) return [];
  const path = first ? (pathOf(first) as string) : (pathOfObjectNamed(name, columns) ?? name);
  const hidden: HiddenValue[] = [];

  const inObject = columns.filter((column) => pathOf(column)?.startsWith(`${path}.`));
  if (inObject.length > 0 && !inObject.some((column) => namedColumns.includes(column))) {
    const when = inObject.map((column) => `${identifier(column.name)} IS NOT NULL`).join(' OR ');
    const entries = inObject.map((column) => {
      const key = JSON.stringify(pathOf(column)?.slice(path.length + 1));
      return `${literal(`${key}: `)} || ${textOfMember(memberOf(column))}`;
    });
    const value = `'{' || concat_ws(', ', ${entries.join(', ')}) || '}'`;
    hidden.push({ when, value, problem: { code: 'object_in_place_of_value', args: { name } } });
  }

  const overflow = findColumn(columns, SYSTEM_COLUMNS.overflow.name)?.name;
  if (overflow) {
    const entries = `map_entries(TRY_CAST(TRY_CAST(${overflow} AS JSON) AS MAP(VARCHAR, VARCHAR)))`;
    const isOwn =
      field.columns.length > 0
        ? `e.key = ${literal(path)} OR starts_with(e.key, ${literal(`${path}.`)})`
        : `replace(e.key, '.', '_') = ${literal(name)} OR starts_with(e.key, ${literal(`${path}.`)})`;
    const value = `list_filter(${entries}, lambda e: ${isOwn})[1].value`;
    const when = `CASE WHEN ${overflow} IS NOT NULL THEN ${value} IS NOT NULL END`;
    hidden.push({ when, value, problem: { code: 'value_in_overflow', args: { name } } });
  }
  return hidden;
}

/** A field that has had nothing but objects has no column, and so no path. Its name is then looked for among theirs. */
export function pathOfObjectNamed(name: string, columns: readonly Column[]): string | undefined {
  for (const keys of columns.map((column) => parsePath(pathOf(column) ?? ''))) {
    const objects = keys.slice(1).map((_, index) => keys.slice(0, index + 1));
    const found = objects.find((object) => foldCase(cleanName(object.join('_'))) === foldCase(name));
    if (found) return pathOfKeys(found);
  }
  return undefined;
}
