import { type Column, findColumn } from '../delta/columns';
import type { Rows } from '../delta/scan';
import { identifier, literal } from '../engine/sql';
import { prepareInput } from '../follow/conform';
import type { Expressions } from '../follow/expressions';
import { computedPath, familyOf, project, textOf, unchanged, withAdded } from '../follow/projection';
import type { SilverDefinition } from '../pipeline/definition';
import type { BindRules } from '../schema/bind';
import { dataColumn, type GrowingSchema, pathOf } from '../schema/columns';
import { cleanName, fold, NameRegister } from '../schema/names';
import { explode } from './explode';

/** Bronze rows as the pipeline wants them in silver. */
export async function shapeSilver(
  sql: Expressions,
  input: Rows,
  existing: GrowingSchema,
  silver: SilverDefinition,
  rules: BindRules,
): Promise<Rows> {
  const oldNames = new Map(Object.entries(silver.rename ?? {}).map(([old, name]) => [cleanName(name), old]));
  const stored = existing.columns.map((column) => ({ ...column, name: oldNames.get(column.name) ?? column.name }));
  let rows = input;
  for (const [column, prefix] of Object.entries(silver.explode ?? {})) {
    const explosion = { column, prefix, stored, columnLimit: rules.columnLimit, allText: rules.allText ?? false };
    rows = await prepareInput(sql.session, await explode(sql.session, rows, explosion));
  }
  if (silver.rename) rows = rename(rows, silver.rename);
  for (const [name, labels] of Object.entries(silver.map ?? {})) rows = mapCodes(rows, name, labels);
  for (const [name, expression] of Object.entries(silver.add ?? {})) {
    const scope = sql.scope(rows);
    rows = withAdded(rows, await sql.compute(scope, 'add', { [name]: expression }), scope);
  }
  rows = sql.filter(rows, silver.where);
  const dropped = (silver.drop ?? [])
    .flatMap((name) => findColumn(rows.columns, name) ?? [])
    .flatMap((column) => familyOf(rows, column));
  return { sql: rows.sql, columns: rows.columns.filter((column) => !dropped.includes(column)) };
}

/** A column that has not appeared yet is no error, and its new name is kept free for it. */
function rename(rows: Rows, newNames: Record<string, string>): Rows {
  const targets = new Map(Object.entries(newNames).map(([old, name]) => [fold(old), cleanName(name)]));
  const reserved = new Set([...targets.values()].map(fold));
  const names = new NameRegister([...reserved, ...rows.columns.map(({ name }) => name)]);
  const renamed = (column: Column): Column => {
    const name = targets.get(fold(column.name));
    if (name === undefined)
      return reserved.has(fold(column.name)) ? { ...column, name: names.claim(column.name) } : column;
    return pathOf(column) === undefined
      ? dataColumn(name, column.type as string, computedPath(name))
      : { ...column, name };
  };
  return project(
    rows.sql,
    rows.columns.map((column) => ({ column: renamed(column), sql: identifier(column.name) })),
  );
}

function mapCodes(
  rows: Rows,
  name: string,
  { values, otherwise }: { values: Record<string, string>; otherwise?: string },
): Rows {
  const codes = findColumn(rows.columns, name);
  if (!codes && otherwise === undefined) return rows;
  const family = codes ? familyOf(rows, codes) : [];
  const code = textOf(family);
  const cases = Object.entries(values).map(([from, label]) => `WHEN ${code} = ${literal(from)} THEN ${literal(label)}`);
  const labels = {
    column: dataColumn(codes?.name ?? cleanName(name), 'string', computedPath(name)),
    sql: `CASE WHEN false THEN NULL ${cases.join(' ')} ELSE ${otherwise === undefined ? code : literal(otherwise)} END`,
  };
  const columns = rows.columns.flatMap((column) =>
    column === codes ? [labels] : family.includes(column) ? [] : [unchanged(column)],
  );
  return project(rows.sql, codes ? columns : [...columns, labels]);
}
