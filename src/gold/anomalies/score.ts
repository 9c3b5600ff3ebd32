import type { Rows } from '../../delta/scan';
import { literal } from '../../engine/sql';
import type { Expressions } from '../../follow/expressions';
import { computedPath, type Projected, project, unchanged, withAdded } from '../../follow/projection';
import type { AnomaliesDefinition, KMeansModel } from '../../pipeline/definition';
import { dataColumn } from '../../schema/columns';
import { suggestion } from '../../text';
import { distancesOf, featureOf, versionOf } from './kmeans';

/** Rows with their nearest cluster and their distance from it. A row that lacks a feature has neither, and is no anomaly. */
export function scoreRows(
  sql: Expressions,
  rows: Rows,
  definition: AnomaliesDefinition,
  notify: (notice: string) => void,
): Rows {
  const { clusters = [], distance, keep } = definition;
  const model = definition.model as KMeansModel;
  const scope = sql.scope(rows);
  const names = rows.columns.map(({ name }) => name);
  const features = model.features.map((name) => {
    const feature = featureOf(scope, name);
    if (!feature) notify(`no row has had the feature "${name}", so none is an anomaly. ${suggestion(name, names)}`);
    return feature ?? 'NULL::DOUBLE';
  });
  const measured = `SELECT *, list_min(_silt_distances) AS _silt_nearest, list_position(_silt_distances, _silt_nearest) - 1 AS _silt_index,
      CASE WHEN _silt_nearest IS NOT NULL THEN _silt_index END AS _silt_cluster
    FROM (SELECT *, ${distancesOf(model, features)} AS _silt_distances FROM (${scope.sql}))`;
  const tests = [
    ...clusters.map((cluster) => `_silt_cluster = ${cluster}`),
    ...(distance === undefined ? [] : [`_silt_nearest > '${distance}'::DOUBLE`]),
  ];
  const added = (name: string, type: string, value: string): Projected => ({
    column: dataColumn(name, type, computedPath(name)),
    sql: value,
  });
  const scores = [
    added('cluster', 'long', '_silt_cluster::BIGINT'),
    added('distance', 'double', '_silt_nearest'),
    added('is_anomaly', 'boolean', `coalesce(${tests.join(' OR ')}, false)`),
    added('model_version', 'string', literal(versionOf(model))),
  ];
  const scored = withAdded(rows, scores, { ...scope, sql: measured });
  return keep === 'all' ? scored : project(scored.sql, scored.columns.map(unchanged), 'is_anomaly');
}
