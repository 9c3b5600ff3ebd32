import { redrive as redriveTable } from '../bronze/quarantine/redrive';
import { TableError, UsageError } from '../errors';
import { Lake } from '../lake/lake';
import { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import { withRecordsAt } from '../pipeline/pipeline';
import { destinationsOf } from '../promote/destinations';
import { promoteTogether } from '../promote/promote';
import { counted, suggestion, withCommas } from '../text';
import { type PipelineOptions, pipelineOf, pipelinesOf } from './options';
import { printOutcome, tell } from './terminal';

export async function redrive(options: PipelineOptions & { lake: string }): Promise<void> {
  const { table } = options;
  if (options.pipeline === undefined && table === undefined)
    throw new UsageError('Say what to redrive, with --pipeline or --table.');
  const pipelines =
    options.pipeline === undefined || table !== undefined
      ? [pipelineOf(options)]
      : [...pipelinesOf(options.pipeline).values()].map((pipeline) => withRecordsAt(pipeline, options.records));
  const lake = await Lake.openExisting(options.lake, process.env);
  const tables = await lake.tableNames('bronze');
  if (table !== undefined && !tables.includes(table))
    throw new TableError(`There is no table bronze.${table}. ${suggestion(table, tables)}`);
  const destinations: Destination[] =
    table === undefined
      ? await destinationsOf(lake, pipelines)
      : pipelines.map((pipeline) => ({ lake, pipeline, table }));
  const withBronze = destinations.filter(({ isGoldOnly }) => !isGoldOnly);
  if (withBronze.length === 0)
    throw new TableError(`The pipeline "${pipelines[0]?.name}" has no table in this lake. Name one with --table.`);

  const report = new Report();
  for (const destination of withBronze) report.include(await redriveTable(destination));
  for (const promoted of await promoteTogether(destinations)) report.include(promoted);
  printOutcome(report);
  tell(`${counted(report.messages, 'record')} left quarantine; ${withCommas(report.quarantined)} still there.`);
}
