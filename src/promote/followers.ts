import type { Rows } from '../delta/scan';
import type { Expressions } from '../follow/expressions';
import { advance, type Follower } from '../follow/follow';
import { project } from '../follow/projection';
import { type RowTable, rowFollower } from '../follow/row-table';
import { scoreRows } from '../gold/anomalies/score';
import { changesFollower } from '../gold/changes/follower';
import { refreshSqlTable } from '../gold/sql-table';
import { windowFollowers } from '../gold/windows/windows';
import { HIDDEN_LOG } from '../lake/lake';
import type { Report } from '../lake/report';
import type { GoldDefinition } from '../pipeline/definition';
import type { Destination } from '../pipeline/destination';
import { expandTableName, LATE_SUFFIX } from '../pipeline/pipeline';
import { jsonLinesFollower } from '../silver/json-lines';
import { shapeSilver } from '../silver/steps';

/** Takes one table a step further, or makes it again. Gives whether there is more to do. */
export type Updater = (report: Report, rebuild: boolean) => Promise<boolean>;

/** One for each table that a pipeline makes from a bronze table, each after those that it reads. */
export function updatersOf(destination: Destination): Updater[] {
  const { lake, pipeline, table } = destination;
  const queries = Object.entries(pipeline.definition.gold ?? {}).flatMap(([name, { sql }]) =>
    sql === undefined ? [] : [{ lake, table, sql, target: lake.table('gold', expandTableName(name, table)) }],
  );
  return [
    ...followersOf(destination).map(
      (follower): Updater =>
        (report, rebuild) =>
          advance(follower, report, rebuild),
    ),
    ...queries.map(
      (query): Updater =>
        (report, rebuild) =>
          refreshSqlTable(query, report, rebuild),
    ),
  ];
}

export function followersOf(destination: Destination): Follower[] {
  const gold = Object.entries(destination.pipeline.definition.gold ?? {}).filter(([, { sql }]) => sql === undefined);
  return [
    ...silverFollowers(destination),
    ...gold.flatMap(([name, definition]) => goldFollowers(destination, name, definition)),
  ];
}

function silverFollowers({ lake, pipeline, table }: Destination): Follower[] {
  const { optional, silver: { jsonCopy, ...definition } = {} } = pipeline.definition;
  const silver: RowTable = {
    source: lake.table('bronze', table),
    target: lake.table('silver', table),
    definition,
    optional,
    partitionBy: definition.partitionBy,
    shape: (sql, rows, { existing }) => shapeSilver(sql, rows, existing, definition, pipeline.bind),
  };
  const logOf = (folder: string): RowTable['target'] => lake.table('silver', `${folder}/${HIDDEN_LOG}`);
  if (definition.format === 'jsonl') return [jsonLinesFollower({ ...silver, target: logOf(table) })];
  if (jsonCopy === undefined) return [rowFollower(silver)];
  return [
    rowFollower(silver),
    jsonLinesFollower({ source: silver.target, target: logOf(expandTableName(jsonCopy, table)), definition: {} }),
  ];
}

function goldFollowers(
  { lake, pipeline, table }: Destination,
  template: string,
  definition: GoldDefinition,
): Follower[] {
  const { from = 'silver', where, select, partitionBy, window, changes, anomalies } = definition;
  const name = expandTableName(template, table);
  const gold = {
    source: lake.table(from, table),
    target: lake.table('gold', name),
    definition,
    optional: pipeline.definition.optional,
  };
  if (window) return windowFollowers(gold, window, lake.table('gold', name + LATE_SUFFIX));
  if (changes) return [changesFollower(gold, changes)];
  const shape: RowTable['shape'] = async (sql, rows, { report }) => {
    const kept = sql.filter(rows, where);
    if (!anomalies) return selectRows(sql, kept, select);
    const scored = scoreRows(sql, kept, anomalies, (notice) => report.notices.add(`${gold.target.name}: ${notice}`));
    return selectRows(sql, scored, select && { ...select, model_version: 'model_version' });
  };
  return [rowFollower({ ...gold, partitionBy, shape })];
}

async function selectRows(sql: Expressions, rows: Rows, select: Record<string, string> | undefined): Promise<Rows> {
  const scope = sql.scope(rows);
  return select ? project(scope.sql, await sql.compute(scope, 'select', select)) : rows;
}
