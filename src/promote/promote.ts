import { publishQuarantine } from '../bronze/quarantine/quarantine';
import { ignoreUnreadableTable, isIsolatedFailure, TableError } from '../errors';
import { DefinitionError } from '../follow/sql/definition-error';
import { Kinds } from '../lake/kinds';
import type { Lake } from '../lake/lake';
import { type PipelineFinding, Report } from '../lake/report';
import { unknownTablesInKeys } from '../pipeline/change-rules';
import { type Destination, PIPELINE_PROPERTY, SHIPPED_PROPERTY, withKindsOf } from '../pipeline/destination';
import { loadPipeline, shippedPipelineNames } from '../pipeline/load';
import { type Pipeline, plainPipeline } from '../pipeline/pipeline';
import { unknownSplitFields } from '../pipeline/unknown-names';
import { dueKinds } from './due';
import { cycleFinding, inDependencyOrder, withDownstream } from './order';
import { type Updater, updatersOf } from './updaters';

// Promotion brings silver and gold up to date with bronze, much as `dbt run` does for incremental models. This file
// decides which tables are updated, and in what order. `follow/follow.ts` updates one table.

export interface PromoteOptions {
  /** In epoch milliseconds. No step starts after this time, and the next promotion continues the work. */
  deadline?: number;
  /** Rebuilds all tables, or one such as `gold.totals` and those downstream of it. */
  rebuild?: boolean | string;
  onProgress?(report: Report): void;
}

/** Updates the silver and gold of one bronze table. A table that fails is reported, and the others continue. */
export function promote(
  destination: Destination,
  { deadline = Number.POSITIVE_INFINITY, rebuild = false, onProgress }: PromoteOptions = {},
): Promise<Report> {
  const { lake, pipeline, table } = destination;
  return lake.inTurn(`promote ${table}`, async () => {
    const report = new Report();
    const kinds = await withKindsOf(destination);
    if (pipeline.split)
      for (const finding of await unknownSplitNames(destination, kinds)) report.addPipelineFinding(finding);
    const due = await dueKinds(kinds, rebuild !== false);
    const graph = await inDependencyOrder(silverFirst(due.destinations.flatMap(updatersOf)));
    for (const cycle of graph.cycles) report.fail(cycleFinding(cycle));
    const failed = new Set<Updater>();
    const updaters = new Set(typeof rebuild === 'string' ? withDownstream(graph, rebuild) : graph.updaters);
    const hasTime = (): boolean => lake.clock.now() < deadline;

    /** Returns whether the table has more to do. A table that fails gets no further step in this promotion. */
    async function tryUpdate(updater: Updater, rebuilds: boolean): Promise<boolean> {
      try {
        return await updater.update(report, rebuilds);
      } catch (error) {
        if (!isIsolatedFailure(error)) throw error;
        if (error instanceof DefinitionError) report.fail(error.finding);
        else report.fail({ code: 'failed', table: updater.target.name, args: { message: error.message } });
        failed.add(updater);
        updaters.delete(updater);
        return false;
      } finally {
        onProgress?.(report);
      }
    }

    // Each rebuild finishes before the next starts, so that no table is built from an input about to be replaced.
    for (const updater of rebuild ? updaters : []) {
      let hasMore = await tryUpdate(updater, true);
      while (hasMore && hasTime()) hasMore = await tryUpdate(updater, false);
    }
    let hasMore = !rebuild;
    while (hasMore && hasTime()) {
      hasMore = false;
      // Tables take one step each in turn, so that gold keeps up while silver works through a backlog.
      for (const updater of updaters) if (await tryUpdate(updater, false)) hasMore = true;
    }
    if (!hasMore && !rebuild) {
      const unfinished = graph.updaters.filter(
        (updater) => failed.has(updater) || report.waits.has(updater.target.name),
      );
      due.finish(new Set(unfinished.map((updater) => updater.destination.table)));
    }
    await publishQuarantine(lake, table).catch((error: unknown) => {
      if (!(error instanceof TableError)) throw error;
      report.fail({ code: 'failed', table: `quarantine.${table}`, args: { message: error.message } });
    });
    return report;
  });
}

/** All kinds' silver tables go first: one kind's gold may name a field that only another kind's silver has. */
function silverFirst(updaters: readonly Updater[]): Updater[] {
  return ['silver', 'gold'].flatMap((layer) => updaters.filter(({ configPath }) => configPath[0] === layer));
}

/** The names in `split.by`, or in a change table's `keys`, that match nothing in bronze. */
async function unknownSplitNames(
  { lake, pipeline, table }: Destination,
  kinds: readonly Destination[],
): Promise<PipelineFinding[]> {
  // An unreadable bronze table is reported later, by silver's step.
  const bronze = await lake.table('bronze', table).lastSeen().catch(ignoreUnreadableTable);
  if (!bronze || bronze.files.size === 0) return [];
  const { columns } = bronze;
  const hasKinds = Kinds.of(columns).all.length > 0;
  return hasKinds ? unknownTablesInKeys(pipeline.definition, kinds) : unknownSplitFields(pipeline.definition, columns);
}

/** A bronze table's properties. An unreadable table gives none here, and fails later without stopping the others. */
async function propertiesOf(lake: Lake, table: string): Promise<Readonly<Record<string, string>>> {
  try {
    return (await lake.table('bronze', table).refresh()).configuration;
  } catch (error) {
    if (error instanceof TableError) return {};
    throw error;
  }
}

/** The lake's bronze tables that belong to one of these pipelines. */
export async function destinationsOf(lake: Lake, pipelines: readonly Pipeline[]): Promise<Destination[]> {
  const destinations: Destination[] = [];
  for (const table of await lake.tableNames('bronze')) {
    const owner = (await propertiesOf(lake, table))[PIPELINE_PROPERTY];
    const pipeline = pipelines.find(({ name }) => name === (owner ?? table));
    if (pipeline) destinations.push({ lake, pipeline, table });
  }
  return destinations;
}

/** The bronze tables that can be promoted without `--pipeline`: those with no pipeline, or one that ships with Silt. */
export async function knownDestinations(lake: Lake, report: Report): Promise<Destination[]> {
  const destinations: Destination[] = [];
  for (const table of await lake.tableNames('bronze')) {
    const { [PIPELINE_PROPERTY]: owner, [SHIPPED_PROPERTY]: shipped } = await propertiesOf(lake, table);
    if (owner === undefined) destinations.push({ lake, table, pipeline: plainPipeline(table) });
    else if (shipped === 'true' && shippedPipelineNames().includes(owner))
      destinations.push({ lake, table, pipeline: loadPipeline(owner) });
    else report.notify({ code: 'pipeline_not_given', table: `bronze.${table}`, args: { pipeline: owner } });
  }
  return destinations;
}
