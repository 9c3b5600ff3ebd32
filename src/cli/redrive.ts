import { redrive as redriveTable } from '../bronze/quarantine/redrive';
import { TableError, UsageError } from '../errors';
import { Lake } from '../lake/lake';
import { Report } from '../lake/report';
import { destinationsOf, promote } from '../promote/promote';
import { counted, suggestion, withCommas } from '../text';
import { type PipelineOptions, pipelineOf } from './options';
import { printOutcome, tell } from './terminal';

export async function redrive(options: PipelineOptions & { lake: string }): Promise<void> {
  const { table } = options;
  if (options.pipeline === undefined && table === undefined)
    throw new UsageError('Say what to redrive, with --pipeline or --table.');
  const pipeline = pipelineOf(options);
  const lake = await Lake.openExisting(options.lake, process.env);
  const tables = await lake.tableNames('bronze');
  if (table !== undefined && !tables.includes(table))
    throw new TableError(`There is no table bronze.${table}. ${suggestion(table, tables)}`);
  const destinations = table === undefined ? await destinationsOf(lake, [pipeline]) : [{ lake, pipeline, table }];
  if (destinations.length === 0)
    throw new TableError(`The pipeline "${pipeline.name}" has no table in this lake. Name one with --table.`);

  const report = new Report();
  for (const destination of destinations) {
    report.include(await redriveTable(destination));
    report.include(await promote(destination));
  }
  printOutcome(report);
  tell(`${counted(report.messages, 'record')} left quarantine; ${withCommas(report.quarantined)} still there.`);
}
