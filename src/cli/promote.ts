import { TableError, UsageError } from '../errors';
import { Lake } from '../lake/lake';
import { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import { destinationsOf, goldOnlyPipelinesIn, knownDestinations } from '../promote/destinations';
import { inDependencyOrder, updaterOf, withDownstream } from '../promote/order';
import { allUpdatersOf } from '../promote/updaters';
import { suggestion } from '../text';
import { monitored } from './monitored';
import { pipelinesOf } from './options';
import { printOutcome } from './terminal';

/** `silt promote`, and with `rebuild` also `silt rebuild`. */
export async function promote(options: {
  lake: string;
  pipeline?: string;
  table?: string;
  rebuild?: boolean | string;
}): Promise<void> {
  const pipelines = options.pipeline === undefined ? [] : [...pipelinesOf(options.pipeline).values()];
  const lake = await Lake.openExisting(options.lake, process.env);
  const report = new Report();
  const { table, rebuild } = options;
  const found = pipelines.length > 0 ? await destinationsOf(lake, pipelines) : await knownDestinations(lake, report);
  const destinations = found.filter((destination) => table === undefined || destination.table === table);
  if (table !== undefined && destinations.length === 0) {
    const tables = await lake.tableNames('bronze');
    if (!tables.includes(table))
      throw new TableError(`There is no table bronze.${table}. ${suggestion(table, tables)}`);
    if (pipelines.length > 1)
      throw new UsageError(`bronze.${table} belongs to none of these pipelines. Give only the one to use for it.`);
    destinations.push(...pipelines.map((pipeline) => ({ lake, pipeline, table })));
  }
  for (const pipeline of table === undefined ? pipelines : []) {
    if (!destinations.some((destination) => destination.pipeline === pipeline))
      report.notify({ code: 'pipeline_has_no_table', args: { pipeline: pipeline.name } });
  }
  const chosen = typeof rebuild === 'string' ? await destinationsDeriving(rebuild, destinations, report) : destinations;
  report.include(await monitored(options.lake, (work) => work.promote(chosen, { rebuild, pipelines })));
  printOutcome(report, { ifIdle: report.rows.size === 0 ? await idleSummary(lake, chosen) : undefined });
}

/** What to say when nothing was written, if that does not show the whole lake to be up to date. */
async function idleSummary(lake: Lake, promoted: readonly Destination[]): Promise<string | undefined> {
  const gold = promoted.flatMap(({ pipeline }) => Object.values(pipeline.definition.gold ?? {}));
  if (gold.some(({ every }) => every !== undefined)) return 'No table is due';
  const all = [...(await lake.tableNames('bronze')), ...(await goldOnlyPipelinesIn(lake))];
  if (all.every((name) => promoted.some(({ table }) => table === name))) return undefined;
  const names = [...new Set(promoted.map(({ pipeline }) => pipeline.name))];
  return names.length === 0 ? 'Nothing was promoted' : `The tables of "${names.join('", "')}" are up to date`;
}

/** The destinations that derive `table` or a table downstream of it, for `silt rebuild --only`. */
async function destinationsDeriving(
  table: string,
  destinations: readonly Destination[],
  { notices }: Report,
): Promise<Destination[]> {
  const updaters = await Promise.all(destinations.map(allUpdatersOf));
  const all = updaters.flat();
  const named = updaterOf(all, table);
  if (!named) {
    const names = all.map(({ target }) => target.name);
    const hint = [suggestion(table, names), ...notices].filter(Boolean).join(' ');
    throw new UsageError(`No table ${table} is made here. ${hint}`);
  }
  const chosen = [named, ...withDownstream(await inDependencyOrder(all), table)];
  return destinations.filter((_, index) => updaters[index]?.some((updater) => chosen.includes(updater)));
}
