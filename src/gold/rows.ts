import type { Rows } from '../delta/files/scan';
import { project } from '../follow/projection';
import type { Expressions } from '../follow/sql/expressions';
import type { GoldDefinition } from '../pipeline/definition';
import { scoreRows } from './anomalies/score';

/** The rows of an append-only gold table (one with no window, changes or SQL): filtered, scored and selected. */
export async function shapeGoldRows(
  sql: Expressions,
  input: Rows,
  { where, anomalies, select }: GoldDefinition,
): Promise<Rows> {
  const kept = await sql.filter(input, where);
  const rows = anomalies ? scoreRows(sql, kept, anomalies) : kept;
  if (!select) return rows;
  const selected = await sql.compute(
    rows,
    'select',
    anomalies ? { ...select, model_version: 'model_version' } : select,
  );
  return project(selected.rows.sql, selected.columns);
}
