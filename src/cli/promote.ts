import { Lake } from '../layers/lake';
import { destinationsOf, knownDestinations, promote as promoteTable } from '../layers/promote';
import { Report } from '../layers/report';
import { summaryOf } from '../layers/summary';
import { loadPipeline } from '../pipeline/load';
import { conclude, withProgress } from './terminal';

export async function promote(options: { lake: string; pipeline?: string }): Promise<void> {
  const pipeline = options.pipeline === undefined ? undefined : loadPipeline(options.pipeline);
  const lake = await Lake.openExisting(options.lake, process.env);
  const report = new Report();
  const destinations = pipeline ? await destinationsOf(lake, [pipeline]) : await knownDestinations(lake, report);
  if (pipeline && destinations.length === 0) report.notices.add(`The pipeline "${pipeline.name}" has no bronze table in this lake yet.`);
  await withProgress(async (show) => {
    for (const destination of destinations) {
      report.include(await promoteTable(destination, { onProgress: (promoted) => show(summaryOf(promoted)) }));
    }
  });
  conclude(report);
}
