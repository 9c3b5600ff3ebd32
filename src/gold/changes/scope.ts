import type { Rows } from '../../delta/files/scan';
import { literal } from '../../engine/sql';
import { keyOf, textOf } from '../../follow/fields/convert';
import { type Field, findField } from '../../follow/fields/field';
import type { Expressions } from '../../follow/sql/expressions';
import type { ChangeRules } from '../../pipeline/change-rules';
import { digest } from '../../text';

/** The fields that tell source tables apart: those of `scope` that have held two values, in these rows or before. */
export async function scopeOf(sql: Expressions, { scope = [], operation }: ChangeRules, rows: Rows): Promise<Field[]> {
  const { facts } = sql.binding;
  const fields = scope.flatMap((name) => findField(rows.columns, name) ?? []);
  const hasSeveral = ({ id }: Field): boolean => facts.has(`several:${id}`);
  const single = fields.filter((field) => !hasSeveral(field));
  if (single.length === 0) return fields;

  const texts = single.map(({ members }) => keyOf(members));
  const ends = texts.map((text) => `[min(${text}), max(${text})]`);
  const { found } = await sql.session.row<{ found: (string | null)[][] }>(
    `SELECT [${ends}] AS found FROM (${rows.sql}) WHERE ${isChange(operation, rows)}`,
  );
  for (const [index, { id }] of single.entries()) {
    const prefix = `holds:${id}:`;
    const seen = new Set([...facts].filter((fact) => fact.startsWith(prefix)));
    for (const value of found[index] ?? []) if (value !== null) seen.add(prefix + digest(value));
    for (const fact of seen.size > 1 ? [`several:${id}`] : seen) facts.add(fact);
  }
  return fields.filter(hasSeveral);
}

/** A record that changes no row, such as another table's schema change, is of no source table. */
function isChange(operation: ChangeRules['operation'], { columns }: Rows): string {
  if (!operation) return 'true';
  const { column, upsert, delete: deletes, snapshot = [], truncate = [] } = operation;
  const codes = [...upsert, ...deletes, ...snapshot, ...truncate].map((code) => literal(String(code)));
  return `${textOf(findField(columns, column)?.members ?? [])} IN (${['NULL', ...codes]})`;
}
