import { TableError, UsageError } from '../errors';
import { Lake } from '../lake/lake';
import { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import { loadPipeline } from '../pipeline/load';
import { updaterOf } from '../promote/order';
import { destinationsOf, knownDestinations } from '../promote/promote';
import { allUpdatersOf, type Updater } from '../promote/updaters';
import { suggestion } from '../text';
import { monitored } from './monitored';
import { printOutcome } from './terminal';

/** `silt promote`, and with `rebuild` also `silt rebuild`. */
export async function promote(options: {
  lake: string;
  pipeline?: string;
  table?: string;
  rebuild?: boolean | string;
}): Promise<void> {
  const pipeline = options.pipeline === undefined ? undefined : loadPipeline(options.pipeline);
  const lake = await Lake.openExisting(options.lake, process.env);
  const report = new Report();
  const { table, rebuild } = options;
  const found = pipeline ? await destinationsOf(lake, [pipeline]) : await knownDestinations(lake, report);
  const destinations = found.filter((destination) => table === undefined || destination.table === table);
  if (table !== undefined && destinations.length === 0) {
    const tables = await lake.tableNames('bronze');
    if (!tables.includes(table))
      throw new TableError(`There is no table bronze.${table}. ${suggestion(table, tables)}`);
    if (pipeline) destinations.push({ lake, pipeline, table });
  }
  if (pipeline && destinations.length === 0)
    report.notify({ code: 'pipeline_has_no_table', args: { pipeline: pipeline.name } });
  const chosen = typeof rebuild === 'string' ? await destinationsDeriving(rebuild, destinations, report) : destinations;
  const promoted = await monitored(options.lake, async (work) => {
    for (const destination of chosen) await work.promote(destination, rebuild);
  });
  report.include(promoted);
  printOutcome(report);
}

/** The destinations that derive `table`, for `silt rebuild --only`. An exact name wins over one in another case. */
async function destinationsDeriving(
  table: string,
  destinations: readonly Destination[],
  { notices }: Report,
): Promise<Destination[]> {
  const updaters = new Map<Destination, Updater[]>();
  for (const destination of destinations) updaters.set(destination, await allUpdatersOf(destination));
  const tablesOf = (destination: Destination): string[] =>
    updaters.get(destination)?.map(({ target }) => target.name) ?? [];
  const exact = destinations.filter((destination) => tablesOf(destination).includes(table));
  const chosen =
    exact.length > 0 ? exact : destinations.filter((destination) => updaterOf(updaters.get(destination) ?? [], table));
  if (chosen.length > 0) return chosen;
  const hint = [suggestion(table, destinations.flatMap(tablesOf)), ...notices].filter(Boolean).join(' ');
  throw new UsageError(`No table ${table} is made here. ${hint}`);
}
