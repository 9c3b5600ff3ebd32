import type { DeltaTable } from '../delta/table';
import { type Stated, stated } from '../follow/fingerprint';
import { advance, definitionOf } from '../follow/follow';
import type { Follower } from '../follow/follower';
import { type RowTable, rowFollower } from '../follow/row-table';
import { changesFollower } from '../gold/changes/follower';
import { shapeGoldRows } from '../gold/rows';
import { queryOf, refreshSqlTable, type SqlTable, tablesReadBy } from '../gold/sql/sql-table';
import { windowFollowers } from '../gold/windows/windows';
import { HIDDEN_LOG } from '../lake/lake';
import type { Report } from '../lake/report';
import type { GoldDefinition } from '../pipeline/definition';
import type { Destination } from '../pipeline/destination';
import { bronzeFor, withKindsOf } from '../pipeline/destination';
import { lookupsIn } from '../pipeline/lookups';
import { expandTableName, LATE_SUFFIX } from '../pipeline/pipeline';
import { jsonLinesFollower } from '../silver/json-lines';
import { shapeSilver } from '../silver/steps';

/** Keeps one table of silver or gold up to date. */
export interface Updater {
  destination: Destination;
  target: DeltaTable;
  /** The keys that lead to its definition in the pipeline. */
  place: readonly string[];
  definition(): Stated;
  /** The names of the tables that it reads, such as `silver.orders`. */
  inputs(): Promise<string[]>;
  /** Takes the table a step further, or starts to make it again. Gives whether there is more to do. */
  update(report: Report, rebuild: boolean): Promise<boolean>;
}

/** One for each table that a pipeline makes from a bronze table, those of its kinds included. */
export async function allUpdatersOf(destination: Destination): Promise<Updater[]> {
  return (await withKindsOf(destination)).flatMap(updatersOf);
}

/** One for each table of a destination. */
export function updatersOf(destination: Destination): Updater[] {
  const { lake, table } = destination;
  const gold = goldOf(destination);
  const siblings = [
    bronzeFor(destination).name,
    `silver.${table}`,
    ...gold.map(([name]) => `gold.${expandTableName(name, table)}`),
  ];
  const updaters = followersOf(destination).map(followerUpdater);
  for (const [name, { sql }] of gold) {
    const target = lake.table('gold', expandTableName(name, table));
    if (sql !== undefined) updaters.push(sqlUpdater({ destination, place: ['gold', name], siblings, sql, target }));
  }
  return updaters;
}

/** A table with a name of its own is made once, and not for each kind. */
function goldOf({ pipeline, kind }: Destination): [string, GoldDefinition][] {
  const all = Object.entries(pipeline.definition.gold ?? {});
  return kind?.id ? all.filter(([template]) => template.includes('{table}')) : all;
}

function followerUpdater(follower: Follower): Updater {
  const { source, target, alsoReads } = follower;
  return {
    destination: follower.destination,
    target,
    place: follower.place,
    definition: () => definitionOf(follower),
    inputs: async () => (alsoReads ? [source.name, alsoReads.name] : [source.name]),
    update: (report, rebuild) => advance(follower, report, rebuild),
  };
}

function sqlUpdater(table: SqlTable): Updater {
  return {
    destination: table.destination,
    target: table.target,
    place: table.place,
    definition: () => stated({ sql: queryOf(table) }),
    async inputs() {
      const references = await tablesReadBy(queryOf(table)).catch(() => []);
      return references.map(({ layer, name }) => `${layer}.${name}`);
    },
    async update(report, rebuild) {
      await refreshSqlTable(table, report, rebuild);
      return false;
    },
  };
}

export function followersOf(destination: Destination): Follower[] {
  const gold = goldOf(destination).filter(([, { sql }]) => sql === undefined);
  return [
    ...silverFollowers(destination),
    ...gold.flatMap(([name, definition]) => goldFollowers(destination, name, definition)),
  ];
}

function silverFollowers(destination: Destination): Follower[] {
  const { lake, pipeline, table } = destination;
  const { jsonCopy, ...definition } = pipeline.definition.silver ?? {};
  const silver: RowTable = {
    destination,
    place: ['silver'],
    source: bronzeFor(destination),
    target: lake.table('silver', table),
    definition,
    partitionBy: definition.partitionBy,
    lookups: lookupsIn(pipeline.definition, 'silver'),
    shape: (sql, rows, step, stored) => shapeSilver(sql, rows, step, stored, pipeline),
  };
  const logOf = (folder: string): DeltaTable => lake.table('silver', `${folder}/${HIDDEN_LOG}`);
  if (definition.format === 'jsonl') return [jsonLinesFollower({ ...silver, target: logOf(table) })];
  if (jsonCopy === undefined) return [rowFollower(silver)];
  const copy = {
    destination,
    place: ['silver', 'jsonCopy'],
    source: silver.target,
    target: logOf(expandTableName(jsonCopy, table)),
    definition: {},
  };
  return [rowFollower(silver), jsonLinesFollower(copy)];
}

function goldFollowers(destination: Destination, template: string, definition: GoldDefinition): Follower[] {
  const { lake, table } = destination;
  const { from = 'silver', partitionBy, window, changes } = definition;
  const name = expandTableName(template, table);
  const gold = {
    destination,
    place: ['gold', template],
    source: from === 'bronze' ? bronzeFor(destination) : lake.table('silver', table),
    target: lake.table('gold', name),
    definition,
  };
  if (window) return windowFollowers(gold, window, lake.table('gold', name + LATE_SUFFIX));
  if (changes) return [changesFollower(gold, changes)];
  return [rowFollower({ ...gold, partitionBy, shape: (sql, rows) => shapeGoldRows(sql, rows, definition) })];
}
