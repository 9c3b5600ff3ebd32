import { storeEvents } from '../app/events';
import type { Destination } from '../layers/bronze';
import { Lake } from '../layers/lake';
import { Report } from '../layers/report';
import { summaryOf } from '../layers/summary';
import { tableNameOfFile } from '../schema/names';
import { type Delivery, readRecording } from '../sources/recording';
import { InputError, readLocalFile } from '../sources/text-stream';
import { counted } from '../text';
import { type PipelineOptions, pipelineOf } from './options';
import { conclude, withProgress } from './terminal';

interface ReplayOptions extends PipelineOptions {
  lake: string;
  batchSize: number;
  bronzeOnly?: boolean;
}

const BATCHES_AT_ONCE = 3;
const MOST_PROBLEMS_SHOWN = 5;

export async function replay(file: string, options: ReplayOptions): Promise<void> {
  const pipeline = pipelineOf(options);
  const table = options.table ?? (pipeline.name || tableNameOfFile(file));
  const destination = { lake: await Lake.open(options.lake, process.env), pipeline, table };
  const report = new Report();
  let problems = 0;
  const deliveries = readRecording(file, readLocalFile(file), options.batchSize, (problem) => {
    if (++problems <= MOST_PROBLEMS_SHOWN) report.failures.add(problem);
  });

  await withProgress(async (show) => {
    try {
      await deliver(destination, deliveries, (batch) => {
        report.include(batch);
        show(summaryOf(report, 'event'));
      });
    } catch (error) {
      if (!(error instanceof InputError) || report.messages === 0) throw error;
      report.failures.add(error.message);
    }
    if (options.bronzeOnly) return;
    const { promote } = await import('../layers/promote');
    report.include(await promote(destination, { onProgress: (promoted) => show(summaryOf(promoted)) }));
  });
  if (problems > MOST_PROBLEMS_SHOWN) report.failures.add(`${file}: ${counted(problems, 'line')} in all could not be read as events.`);
  conclude(report, { noun: 'event' });
}

/** As the Functions host does: a partition's batches one after another, and partitions side by side. */
async function deliver(destination: Destination, deliveries: AsyncIterable<Delivery>, onStored: (report: Report) => void): Promise<void> {
  const running = new Map<string, Promise<void>>();
  const failures: unknown[] = [];
  try {
    for await (const delivery of deliveries) {
      const partition = delivery.metadata.partitionContext.partitionId;
      await running.get(partition);
      while (running.size >= BATCHES_AT_ONCE) await Promise.race(running.values());
      if (failures.length > 0) break;
      const stored = storeEvents(destination, delivery).then(onStored, (error: unknown) => void failures.push(error));
      running.set(
        partition,
        stored.finally(() => running.delete(partition)),
      );
    }
  } finally {
    await Promise.all(running.values());
  }
  if (failures.length > 0) throw failures[0];
}
