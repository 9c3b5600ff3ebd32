import { ingestFiles } from '../layers/ingest-files';
import { Lake } from '../layers/lake';
import { promote } from '../layers/promote';
import { Report } from '../layers/report';
import { summaryOf } from '../layers/summary';
import type { FileInput } from '../sources/files';
import { InputError } from '../sources/text-stream';
import { counted } from '../text';
import { openInput } from './inputs';
import { type PipelineOptions, pipelineOf } from './options';
import { conclude, withProgress } from './terminal';

export async function ingest(args: string[], options: PipelineOptions & { lake: string }): Promise<void> {
  const pipeline = pipelineOf(options);
  const lake = await Lake.open(options.lake, process.env);
  const report = new Report();
  await withProgress(async (show) => {
    let inputs: FileInput[] = [];
    for (const argument of args) {
      try {
        const found = await openInput(argument, pipeline, { onPage: (records) => show(`${counted(records, 'record')} fetched`) });
        if (found.length === 0) report.notices.add(`There is no .json, .jsonl or .ndjson file in ${argument}.`);
        inputs = inputs.concat(found);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        report.failures.add(error.message);
      }
    }
    // A part of a run must not replace the whole of the last.
    if (report.failures.size > 0 && pipeline.definition.bronze?.mode === 'replace') return;
    const onProgress = (): void => show(summaryOf(report, 'file'));
    for (const destination of await ingestFiles({ lake, pipeline, table: options.table, onProgress }, inputs, report)) {
      report.include(await promote(destination, { onProgress: (promoted) => show(summaryOf(promoted)) }));
    }
  });
  conclude(report, { noun: 'file' });
}
