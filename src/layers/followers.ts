import type { Rows } from '../delta/scan';
import type { GoldDefinition } from '../pipeline/definition';
import { expandTableName } from '../pipeline/pipeline';
import type { Destination } from './bronze';
import type { Expressions } from './expressions';
import type { Follower } from './follow';
import { HIDDEN_LOG, jsonLinesFollower } from './json-lines';
import { project } from './projection';
import { type RowTable, rowFollower } from './row-table';
import { shapeSilver } from './silver';

/** The tables that a pipeline makes from one bronze table, each after those that it reads. */
export function followersOf(destination: Destination): Follower[] {
  const gold = Object.entries(destination.pipeline.definition.gold ?? {});
  return [...silverFollowers(destination), ...gold.map(([name, definition]) => goldFollower(destination, name, definition))];
}

function silverFollowers({ lake, pipeline, table }: Destination): Follower[] {
  const { optional, silver: { jsonCopy, ...definition } = {} } = pipeline.definition;
  const silver: RowTable = {
    source: lake.table('bronze', table),
    target: lake.table('silver', table),
    definition,
    optional,
    partitionBy: definition.partitionBy,
    shape: (sql, rows, existing) => shapeSilver(sql, rows, existing, definition, pipeline.bind),
  };
  const logOf = (folder: string): RowTable['target'] => lake.table('silver', `${folder}/${HIDDEN_LOG}`);
  if (definition.format === 'jsonl') return [jsonLinesFollower({ ...silver, target: logOf(table) })];
  if (jsonCopy === undefined) return [rowFollower(silver)];
  return [
    rowFollower(silver),
    jsonLinesFollower({ source: silver.target, target: logOf(expandTableName(jsonCopy, table)), definition: {} }),
  ];
}

function goldFollower({ lake, pipeline, table }: Destination, name: string, definition: GoldDefinition): Follower {
  return rowFollower({
    source: lake.table(definition.from ?? 'silver', table),
    target: lake.table('gold', expandTableName(name, table)),
    definition,
    optional: pipeline.definition.optional,
    partitionBy: definition.partitionBy,
    shape: (sql, rows) => selectRows(sql, sql.filter(rows, definition.where), definition.select),
  });
}

async function selectRows(sql: Expressions, rows: Rows, select: Record<string, string> | undefined): Promise<Rows> {
  const scope = sql.scope(rows);
  return select ? project(scope.sql, await sql.compute(scope, 'select', select)) : rows;
}
