import type { Rows } from '../../delta/files/scan';
import { converted, textOf } from '../../follow/fields/convert';
import { type Field, familyOfType, fieldsOf, findField } from '../../follow/fields/field';
import { computedPath, type ProjectedColumn } from '../../follow/projection';
import { aliasOf, tablesOf } from '../../follow/sql/query/compilation';
import type { TableReference } from '../../lake/find-table';
import { nodesOf, type SqlNode } from '../../query/references';
import { namesOf } from '../../query/syntax';
import { dataColumn, siblingName } from '../../schema/columns';
import { foldCase, type NameRegister } from '../../schema/names';

// A field that a query only passes on from a table keeps its columns, siblings and all, as a bare name in `select` does.
// This decides only how a value is stored, and never what it is.

type Table = TableReference & { rows: Rows };

/** The fields with siblings that the outermost SELECT passes on, by the lower-case name of their column in the result. */
export function fieldsPassedOn(query: SqlNode, inputs: readonly Table[]): Map<string, Field> {
  const passedOn = new Map<string, Field>();
  if (!passesRowsOn(query)) return passedOn;
  const tables = tablesOf(query.from_table as SqlNode);
  const under = (qualifier: unknown): SqlNode[] =>
    tables.filter((table) => !qualifier || foldCase(aliasOf(table)) === foldCase(String(qualifier)));
  const columnsOf = (table: SqlNode): Rows['columns'] => {
    const isRenamed = (table.column_name_alias as unknown[] | undefined)?.length;
    return (isRenamed ? undefined : inputs[table.input as number]?.rows.columns) ?? [];
  };
  const items = query.select_list as SqlNode[];
  for (const item of items) {
    const [name, qualifier] = namesOf(item).toReversed();
    if (name !== undefined) {
      const [field] = under(qualifier).flatMap((table) => findField(columnsOf(table), name) ?? []);
      if (field) passedOn.set(foldCase(String(item.alias || name)), field);
    } else if (isPlainStar(item) && under(item.relation_name).length === 1) {
      for (const field of fieldsOf(columnsOf(under(item.relation_name)[0] as SqlNode)))
        passedOn.set(foldCase(field.name), field);
      for (const { key } of item.replace_list as { key: string }[]) passedOn.delete(foldCase(key));
    }
  }
  for (const item of items) if (namesOf(item).length === 0) passedOn.delete(foldCase(String(item.alias)));
  return new Map([...passedOn].filter(([, field]) => field.columns.length > 1));
}

/** `value`, which came from `field`, in columns like that field's. Each value goes to the first that holds it unchanged. */
export function inColumnsOf(
  field: Field,
  value: Field,
  column: string,
  name: string,
  names: NameRegister,
): ProjectedColumn[] {
  const types = field.members.map(({ type }) => type);
  const taken: string[] = [];
  const sqlByType = new Map<string, string>();
  for (const type of [...types.filter((other) => other !== 'string'), ...types.filter((other) => other === 'string')]) {
    // A whole number that no double holds travels as text.
    const own = value.members.filter(
      (member) =>
        familyOfType(member.type) === familyOfType(type) ||
        (type === 'long' && !types.includes('string') && member.type === 'string'),
    );
    const sql = type === 'string' ? textOf(value.members) : converted(own, type);
    sqlByType.set(
      type,
      taken.length === 0 ? sql : `CASE WHEN ${taken.map((other) => `${other} IS NULL`).join(' AND ')} THEN ${sql} END`,
    );
    taken.push(`(${sql})`);
  }
  return types.map((type, index) => ({
    column: dataColumn(
      index === 0 ? column : names.claim(siblingName(column, type)),
      type,
      computedPath(name),
      index > 0,
    ),
    sql: sqlByType.get(type) as string,
  }));
}

/** Not if it groups rows or takes distinct ones, or if a column of a join can come from either side. */
function passesRowsOn(query: SqlNode): boolean {
  if (query.type !== 'SELECT_NODE' || query.aggregate_handling !== 'STANDARD_HANDLING') return false;
  const hasMergedColumn = [...nodesOf(query.from_table)].some(
    (join) =>
      ((join.using_columns as unknown[] | undefined)?.length || join.ref_type === 'NATURAL') &&
      !/^(INNER|LEFT)$/.test(String(join.join_type)),
  );
  const isDistinct = (query.modifiers as SqlNode[]).some(({ type }) => type === 'DISTINCT_MODIFIER');
  return (query.group_expressions as SqlNode[]).length === 0 && !isDistinct && !hasMergedColumn;
}

function isPlainStar(item: SqlNode): boolean {
  return item.class === 'STAR' && !item.columns && (item.rename_list as unknown[]).length === 0;
}
