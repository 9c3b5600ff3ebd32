import { storeEvents } from '../app/events';
import { includeBatch } from '../bronze/left-out';
import { Lake } from '../lake/lake';
import { summaryOf } from '../lake/summary';
import { tableNameOfFile } from '../schema/names';
import { InputError, readLocalFile } from '../sources/files/text-stream';
import { type Delivery, readRecording } from '../sources/hub/recording';
import { counted } from '../text';
import { type PipelineOptions, pipelineOf } from './options';
import { conclude } from './terminal';
import { watched } from './watched';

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
  const problems: string[] = [];
  let badLines = 0;
  const deliveries = readRecording(file, readLocalFile(file), options.batchSize, (problem) => {
    if (++badLines <= MOST_PROBLEMS_SHOWN) problems.push(problem);
  });

  const done = await watched(options.lake, async ({ report, monitor, show, promote }) => {
    try {
      await deliver(deliveries, async (delivery) => {
        const subject = {
          pipeline: pipeline.name || table,
          stage: 'ingest',
          partition: delivery.metadata.partitionContext.partitionId,
        } as const;
        includeBatch(report, await monitor.watch(subject, () => storeEvents(destination, delivery)));
        show(summaryOf(report, 'event'));
      });
    } catch (error) {
      if (!(error instanceof InputError) || report.messages === 0) throw error;
      problems.push(error.message);
    }
    if (!options.bronzeOnly) await promote(destination);
  });
  if (badLines > MOST_PROBLEMS_SHOWN)
    problems.push(`${file}: ${counted(badLines, 'line')} in all could not be read as events.`);
  for (const problem of problems) done.failures.add(problem);
  conclude(done, { noun: 'event' });
}

/** As the Functions host does: a partition's batches one after another, and partitions side by side. */
async function deliver(
  deliveries: AsyncIterable<Delivery>,
  store: (delivery: Delivery) => Promise<void>,
): Promise<void> {
  const running = new Map<string, Promise<void>>();
  const failures: unknown[] = [];
  try {
    for await (const delivery of deliveries) {
      const partition = delivery.metadata.partitionContext.partitionId;
      await running.get(partition);
      while (running.size >= BATCHES_AT_ONCE) await Promise.race(running.values());
      if (failures.length > 0) break;
      const stored = store(delivery).catch((error: unknown) => void failures.push(error));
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
