import { TableError } from '../errors';
import { Lake } from '../lake/lake';
import { Report } from '../lake/report';
import { loadPipeline } from '../pipeline/load';
import { destinationsOf, knownDestinations } from '../promote/promote';
import { suggestion } from '../text';
import { conclude } from './terminal';
import { watched } from './watched';

export async function promote(options: {
  lake: string;
  pipeline?: string;
  table?: string;
  rebuild?: boolean;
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
    report.notices.add(`The pipeline "${pipeline.name}" has no bronze table in this lake yet.`);
  const promoted = await watched(options.lake, async (work) => {
    for (const destination of destinations) await work.promote(destination, rebuild);
  });
  report.include(promoted);
  conclude(report);
}
