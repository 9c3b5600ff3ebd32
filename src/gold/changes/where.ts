import type { Column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { findField } from '../../follow/fields/field';
import { isPathUnder } from '../../follow/fields/nested';
import type { Expressions } from '../../follow/sql/expressions';
import { nameWithin } from '../../pipeline/row-images';
import { nodesOf, type SqlNode } from '../../query/references';
import { childrenOf, expressionTree, namesOf, printSqlNode } from '../../query/syntax';
import type { GoldTable } from '../gold-table';

// A `where` such as `source_table = 'orders' AND after_status = 1` does two things. Its conditions on the row's fields
// filter the resulting rows: a delete has no `after`, and an update that stops matching must still replace its row. Its
// other conditions choose the changes to apply.

export interface RowFilter {
  condition: string;
  /** The source's columns that the condition reads. */
  columns: readonly Column[];
}

export interface SplitWhere {
  onChanges?: string;
  onRows?: RowFilter;
}

/** Splits a table's `where` at its top-level ANDs. Without `row`, it is all about the changes. */
export async function splitWhere(
  sql: Expressions,
  gold: GoldTable,
  { columns }: Pick<Rows, 'columns'>,
): Promise<SplitWhere> {
  const { where, changes, from = 'silver' } = gold.definition;
  const row = changes?.row;
  if (where === undefined || row === undefined) return { onChanges: where };
  const { session } = sql;
  // A condition that cannot be parsed gets its error where it is applied.
  const tree = await expressionTree(session, where).catch(() => undefined);
  if (!tree) return { onChanges: where };

  const rowColumns = new Set<string>();
  const isOfRow = (name: string): boolean => {
    const field = findField(columns, name);
    return field ? isPathUnder(row, field.id) || rowColumns.has(field.name) : nameWithin(row, name) !== undefined;
  };
  // A column that silver calculates from the row is as empty in a delete as the row is.
  const added = from === 'silver' ? gold.destination.pipeline.definition.silver?.add : undefined;
  for (const [name, expression] of Object.entries(added ?? {})) {
    const calculation = await expressionTree(session, expression).catch(() => ({}));
    if (namesIn(calculation).some(isOfRow)) rowColumns.add(findField(columns, name)?.name ?? name);
  }

  const conditions = conditionsOf(tree);
  const onRows = conditions.filter((condition) => namesIn(condition).some(isOfRow));
  sql.binding.recordChoice('where/row', `${onRows.length} conditions on the row`, 'where');
  if (onRows.length === 0) return { onChanges: where };
  const read = [...new Set(onRows.flatMap(namesIn).flatMap((name) => findField(columns, name)?.columns ?? []))];
  if (onRows.length === conditions.length) return { onRows: { condition: where, columns: read } };
  const joined = async (parts: readonly SqlNode[]): Promise<string> => {
    const texts: string[] = [];
    for (const part of parts) texts.push(`(${await printSqlNode(session, part)})`);
    return texts.join(' AND ');
  };
  return {
    onChanges: await joined(conditions.filter((condition) => !onRows.includes(condition))),
    onRows: { condition: await joined(onRows), columns: read },
  };
}

/** SQL for whether each of some rows meets the filter, and the rows to select that from. */
export function matching(sql: Expressions, rows: Rows, { condition }: RowFilter): Promise<{ rows: Rows; sql: string }> {
  // The name keeps this condition's entries in the binding apart from those of the condition on changes.
  return sql.calculate(rows, { part: 'where', name: 'where' }, condition, 'boolean');
}

function conditionsOf(node: SqlNode): SqlNode[] {
  return node.type === 'CONJUNCTION_AND' ? childrenOf(node).flatMap(conditionsOf) : [node];
}

/** The names that may mean columns, among them the `name` of `name.lower()`. */
function namesIn(tree: SqlNode): string[] {
  return [...nodesOf(tree)].flatMap(
    (node) => namesOf(node)[0] ?? (node.class === 'FUNCTION' && node.schema ? String(node.schema) : []),
  );
}
