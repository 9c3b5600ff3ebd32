import { type Column, sqlType } from '../../../delta/columns';
import type { Rows } from '../../../delta/files/scan';
import { identifier } from '../../../engine/sql';
import { nodesOf, type SqlNode } from '../../../query/references';
import { namesOf } from '../../../query/syntax';
import { isSibling } from '../../../schema/columns';
import { foldCase } from '../../../schema/names';
import { fieldOf, hasOneType } from '../../fields/field';
import type { Context } from '../context';
import { carried } from '../operands';
import { methodReceiversIn } from '../traits';
import type { Value } from '../value';
import { aliasOf } from './compilation';
import type { InputTable } from './scope';

/** Every word in a query that could be a column's name. */
export function namesIn(query: SqlNode): Set<string> {
  const names = [...nodesOf(query)].flatMap((node) => [
    ...namesOf(node),
    ...((node.using_columns ?? []) as string[]),
    ...((node.unpivot_names ?? []) as string[]),
    ...((node.exclude_list ?? []) as string[]).filter((name) => typeof name === 'string'),
  ]);
  return new Set([...names, ...methodReceiversIn(query)]);
}

/** Whether a query can read a column without naming it. */
export function readsUnnamedColumns(query: SqlNode): boolean {
  const nodes = [...nodesOf(query)];
  // A table's name stands for its whole row, as in `to_json(t)`.
  const tables = nodes.filter(({ type }) => type === 'BASE_TABLE').map((table) => foldCase(aliasOf(table)));
  return nodes.some(
    (node) =>
      tables.includes(foldCase(namesOf(node).join('.'))) ||
      /^(STAR|POSITIONAL_REFERENCE|PIVOT|SHOW_REF)$/.test(String(node.class ?? node.type)) ||
      node.ref_type === 'NATURAL' ||
      (node.type === 'BASE_TABLE' && (node.column_name_alias as unknown[]).length > 0),
  );
}

/** A table as a query sees it, with each field in one column. */
export interface View extends InputTable {
  /** The columns that are put together from several. */
  calculated: { name: string; sql: string }[];
}

/**
 * `values` are the fields that the query may read. A sibling is a column of the view only if it is among them by its own
 * name. Otherwise a `*` or a DISTINCT would show which type a value was sent in.
 */
export async function viewOf(context: Context, alias: string, rows: Rows, values: readonly Value[]): Promise<View> {
  const columns: { name: string; sql: string; type: string }[] = [];
  for (const column of rows.columns) {
    const value = values.find(({ field }) => field?.columns[0] === column);
    const { name } = column;
    if (value) {
      const { sql, type = '' } = await carried(context, value);
      columns.push({ name, sql, type });
    } else if (isAlwaysShown(column, rows.columns))
      columns.push({ name, sql: identifier(name), type: sqlType(column.type) });
  }
  const listOf = (sqlOf: (column: (typeof columns)[number]) => string): string =>
    columns.map((column) => `${sqlOf(column)} AS ${identifier(column.name)}`).join(', ') || '1';
  return {
    alias,
    sql: `SELECT ${listOf(({ sql }) => sql)} FROM (${rows.sql})`,
    emptySql: `SELECT ${listOf(({ type }) => `NULL::${type}`)}`,
    calculated: columns.filter(({ name, sql }) => sql !== identifier(name)),
  };
}

/** A column that the query does not name is still there if it needs no work, so that an error can suggest it. */
function isAlwaysShown(column: Column, columns: readonly Column[]): boolean {
  return !isSibling(column) && hasOneType(fieldOf(columns, column));
}
