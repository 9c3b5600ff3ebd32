import type { Rows } from '../../delta/files/scan';
import { literal } from '../../engine/sql';
import { textOf } from '../../follow/fields/convert';
import { unreadableProblem } from '../../follow/fields/reading';
import { codeAndReason } from '../../follow/problems';
import { computedPath, type ProjectedColumn, project, unchanged, withAddedColumns } from '../../follow/projection';
import type { Expressions } from '../../follow/sql/expressions';
import type { AnomaliesDefinition, KMeansModel } from '../../pipeline/definition';
import { dataColumn } from '../../schema/columns';
import { distancesOf, featureValue, versionOf } from './kmeans';

/**
 * Adds `cluster`, `distance`, `is_anomaly` and `model_version`. A row that lacks a feature has no cluster or distance,
 * and is not an anomaly.
 */
export function scoreRows(sql: Expressions, rows: Rows, definition: AnomaliesDefinition): Rows {
  const { clusters = [], distance, keep } = definition;
  const model = definition.model as KMeansModel;
  const features = model.features.map((name) => readFeature(sql, rows, name));
  const measured = `SELECT *, list_min(_silt_distances) AS _silt_nearest, list_position(_silt_distances, _silt_nearest) - 1 AS _silt_index,
      CASE WHEN _silt_nearest IS NOT NULL THEN _silt_index END AS _silt_cluster
    FROM (SELECT *, ${distancesOf(model, features)} AS _silt_distances FROM (${rows.sql}))`;
  const tests = [
    ...clusters.map((cluster) => `_silt_cluster = ${cluster}`),
    ...(distance === undefined ? [] : [`_silt_nearest > '${distance}'::DOUBLE`]),
  ];
  const added = (name: string, type: string, value: string): ProjectedColumn => ({
    column: dataColumn(name, type, computedPath(name)),
    sql: value,
  });
  const scores = [
    added('cluster', 'long', '_silt_cluster::BIGINT'),
    added('distance', 'double', '_silt_nearest'),
    added('is_anomaly', 'boolean', `coalesce(${tests.join(' OR ')}, false)`),
    added('model_version', 'string', literal(versionOf(model))),
  ];
  const scored = withAddedColumns({ ...rows, sql: measured }, scores);
  return keep === 'all' ? scored : project(scored.sql, scored.columns.map(unchanged), 'is_anomaly');
}

/** SQL for one feature. A value that is not a number is recorded as a problem. */
function readFeature(sql: Expressions, rows: Rows, name: string): string {
  const label = { part: 'anomalies' };
  const field = sql.findOrReport(rows, label, name);
  if (!field) return 'NULL::DOUBLE';
  const feature = featureValue(field);
  if (field.members.some(({ type }) => type !== 'long' && type !== 'boolean')) {
    const hasValue = field.members.map((member) => `${member.sql} IS NOT NULL`).join(' OR ');
    const problem = codeAndReason(unreadableProblem(field.name, 'double'));
    sql.check(rows, label, { when: `(${hasValue}) AND ${feature} IS NULL`, value: textOf(field.members), ...problem });
  }
  return feature;
}
