import { publishQuarantine } from '../bronze/quarantine/quarantine';
import { stopsNoOther, TableError, unlessUnreadable } from '../errors';
import { DefinitionError } from '../follow/sql/expressions';
import { Kinds } from '../lake/kinds';
import type { Lake } from '../lake/lake';
import { type Remark, Report } from '../lake/report';
import { splitRemarks } from '../pipeline/bronze-names';
import { keysRemarks } from '../pipeline/change-rules';
import { type Destination, PIPELINE_PROPERTY, SHIPPED_PROPERTY, withKindsOf } from '../pipeline/destination';
import { loadPipeline, shippedPipelineNames } from '../pipeline/load';
import { type Pipeline, plainPipeline } from '../pipeline/pipeline';
import { dueKinds } from './due';
import { type Updater, updatersOf } from './followers';
import { cycleFinding, inOrder, withFollowers } from './order';

export interface PromoteOptions {
  /** No new step starts after this time; the next wake-up goes on. */
  deadline?: number;
  /** Make tables again first: all of them, or one such as `gold.totals` and those that follow it. */
  rebuild?: boolean | string;
  onProgress?(report: Report): void;
}

/** Brings a table's silver and gold up to date. A table that fails is reported, and stops no other. */
export function promote(
  destination: Destination,
  { deadline = Number.POSITIVE_INFINITY, rebuild = false, onProgress }: PromoteOptions = {},
): Promise<Report> {
  const { lake, pipeline, table } = destination;
  return lake.inTurn(`promote ${table}`, async () => {
    const report = new Report();
    const kinds = await withKindsOf(destination);
    if (pipeline.split) for (const remark of await unmatchedSplit(destination, kinds)) report.remark(remark);
    const due = await dueKinds(kinds, rebuild !== false);
    const ordered = await inOrder(silverFirst(due.destinations.flatMap(updatersOf)));
    for (const circle of ordered.circles) report.fail(cycleFinding(circle));
    const failed = new Set<Updater>();
    const updaters = new Set(typeof rebuild === 'string' ? withFollowers(ordered, rebuild) : ordered.updaters);
    const hasTime = (): boolean => lake.clock.now() < deadline;

    async function step(updater: Updater, rebuilds: boolean): Promise<boolean> {
      try {
        return await updater.update(report, rebuilds);
      } catch (error) {
        if (!stopsNoOther(error)) throw error;
        if (error instanceof DefinitionError) report.fail(error.finding);
        else report.fail({ code: 'failed', table: updater.target.name, args: { message: error.message } });
        failed.add(updater);
        updaters.delete(updater);
        return false;
      } finally {
        onProgress?.(report);
      }
    }

    // Each to its end, so that none is made from an input that is about to be replaced.
    for (const updater of rebuild ? updaters : []) {
      let more = await step(updater, true);
      while (more && hasTime()) more = await step(updater, false);
    }
    let more = !rebuild;
    while (more && hasTime()) {
      more = false;
      // A step each in turn, so that gold keeps up while silver works through a backlog.
      for (const updater of updaters) if (await step(updater, false)) more = true;
    }
    if (!more && !rebuild) {
      const unfinished = ordered.updaters.filter(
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

/** A kind's gold may name a field that only another kind's silver shows. */
function silverFirst(updaters: readonly Updater[]): Updater[] {
  return ['silver', 'gold'].flatMap((layer) => updaters.filter(({ place }) => place[0] === layer));
}

async function unmatchedSplit(
  { lake, pipeline, table }: Destination,
  kinds: readonly Destination[],
): Promise<Remark[]> {
  // Silver's own step reports a table that cannot be read.
  const bronze = await lake.table('bronze', table).lastSeen().catch(unlessUnreadable);
  if (!bronze || bronze.files.size === 0) return [];
  const { columns } = bronze;
  const hasKinds = Kinds.of(columns).all.length > 0;
  return hasKinds ? keysRemarks(pipeline.definition, kinds) : splitRemarks(pipeline.definition, columns);
}

/** None for a table that cannot be read, so that it fails in its own promotion and stops no other. */
async function propertiesOf(lake: Lake, table: string): Promise<Readonly<Record<string, string>>> {
  try {
    return (await lake.table('bronze', table).refresh()).configuration;
  } catch (error) {
    if (error instanceof TableError) return {};
    throw error;
  }
}

/** The bronze tables that some pipelines have written. */
export async function destinationsOf(lake: Lake, pipelines: readonly Pipeline[]): Promise<Destination[]> {
  const destinations: Destination[] = [];
  for (const table of await lake.tableNames('bronze')) {
    const owner = (await propertiesOf(lake, table))[PIPELINE_PROPERTY];
    const pipeline = pipelines.find(({ name }) => name === (owner ?? table));
    if (pipeline) destinations.push({ lake, pipeline, table });
  }
  return destinations;
}

/** Every bronze table whose pipeline is known without being named: a shipped one, or none. */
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
