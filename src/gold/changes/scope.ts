import type { Rows } from '../../delta/files/scan';
import { literal } from '../../engine/sql';
import { keyOf, textOf } from '../../follow/fields/convert';
import { type Field, findField } from '../../follow/fields/field';
import { findEvenIfRenamed } from '../../follow/fields/nested';
import type { Expressions } from '../../follow/sql/expressions';
import type { ChangeRules } from '../../pipeline/change-rules';
import { digest } from '../../text';

/**
 * One stream can carry several source tables, whose keys may collide. Gives the fields of `scope` (such as
 * `source_table`) that have had more than one value, in these rows or before. Those fields become part of the key.
 */
export async function sourceTableFields(
  sql: Expressions,
  { scope = [], operation }: ChangeRules,
  rows: Rows,
): Promise<Field[]> {
  const { facts } = sql.binding;
  const fields = scope.flatMap((name) => findEvenIfRenamed(rows.columns, name) ?? []);
  const hasSeveral = ({ id }: Field): boolean => facts.has(`several:${id}`);
  const undecided = fields.filter((field) => !hasSeveral(field));
  if (undecided.length === 0) return fields;

  const texts = undecided.map(({ members }) => keyOf(members));
  // The minimum and the maximum differ exactly when there are several values.
  const ranges = texts.map((text) => `[min(${text}), max(${text})]`);
  const { found } = await sql.session.row<{ found: (string | null)[][] }>(
    `SELECT [${ranges}] AS found FROM (${rows.sql}) WHERE ${isChange(operation, rows)}`,
  );
  for (const [index, { id }] of undecided.entries()) {
    // The binding remembers a digest of the field's only value, until a second value appears.
    const prefix = `holds:${id}:`;
    const seen = new Set([...facts].filter((fact) => fact.startsWith(prefix)));
    for (const value of found[index] ?? []) if (value !== null) seen.add(prefix + digest(value));
    for (const fact of seen.size > 1 ? [`several:${id}`] : seen) facts.add(fact);
  }
  return fields.filter(hasSeveral);
}

/**
 * SQL for whether a record is a change. Others, such as another table's schema change, do not count as a source table.
 */
function isChange(operation: ChangeRules['operation'], { columns }: Rows): string {
  if (!operation) return 'true';
  const { column, upsert, delete: deletes, snapshot = [], truncate = [] } = operation;
  const codes = [...upsert, ...deletes, ...snapshot, ...truncate].map((code) => literal(String(code)));
  return `${textOf(findField(columns, column)?.members ?? [])} IN (${['NULL', ...codes]})`;
}
