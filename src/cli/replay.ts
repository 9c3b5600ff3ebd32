import { storeEvents } from '../app/events';
import { gapsIn } from '../bronze/events/hub-position';
import { includeBatch } from '../bronze/left-out';
import { returnMemoryBeforeNextStatement } from '../engine/instance';
import { UsageError } from '../errors';
import type { Finding } from '../findings/finding';
import { collectGarbage } from '../garbage';
import { Lake } from '../lake/lake';
import type { Report } from '../lake/report';
import { summaryOf } from '../lake/summary';
import type { Destination } from '../pipeline/destination';
import type { Pipeline } from '../pipeline/pipeline';
import { tableNameOfFile } from '../schema/names';
import { InputError, readLocalFile } from '../sources/files/text-stream';
import type { CaptureOptions } from '../sources/hub/capture';
import { findCaptureFiles } from '../sources/hub/capture-files';
import { type Delivery, readRecording } from '../sources/hub/recording';
import { resolveSettings } from '../storage/account';
import { monitored } from './monitored';
import { type PipelineOptions, pipelineOf } from './options';
import { printOutcome } from './terminal';

interface ReplayOptions extends PipelineOptions, CaptureOptions {
  lake: string;
  batchSize: number;
  bronzeOnly?: boolean;
  hub?: string;
}

const BATCHES_AT_ONCE = 3;
const MAX_UNREADABLE_SHOWN = 5;

export async function replay(file: string, options: ReplayOptions): Promise<void> {
  const pipeline = pipelineOf(options);
  const table = options.table ?? (pipeline.name || tableNameOfFile(file.replace(/[\\/]+$/, '')));
  const destination = { lake: await Lake.open(options.lake, process.env), pipeline, table };
  const failures: Finding[] = [];
  let unreadable = 0;
  const onUnreadable = (failure: Finding): void => {
    if (++unreadable <= MAX_UNREADABLE_SHOWN) failures.push(failure);
  };
  const notices: Finding[] = [];
  const files = await findCaptureFiles(file, destination.lake.store, (notice) => notices.push(notice));
  if (!files && (options.partition ?? options.captureFormat) !== undefined) {
    throw new UsageError(`--partition and --capture-format are for Capture files, and ${file} is none.`);
  }
  const capture = files && new (await import('../sources/hub/capture')).Capture(files, options);
  const deliveries = capture
    ? capture.deliveries(options.batchSize, onUnreadable)
    : readRecording(file, readLocalFile(file), options.batchSize, onUnreadable);
  const source = {
    hub: options.hub ?? pipelineHubIfNamed(pipeline, capture?.hub),
    isToTheSecond: capture !== undefined,
  };

  const done = await monitored(options.lake, async ({ report, monitor, show, promote }) => {
    try {
      await deliver(deliveries, async (delivery) => {
        const subject = {
          pipeline: pipeline.name || table,
          stage: 'ingest',
          partition: delivery.metadata.partitionContext.partitionId,
        } as const;
        includeBatch(report, await monitor.watch(subject, () => storeEvents(destination, { ...delivery, ...source })));
        show(summaryOf(report, 'event'));
      });
    } catch (error) {
      if (!(error instanceof InputError) || report.messages === 0) throw error;
      failures.push({ code: 'failed', args: { message: error.message } });
    }
    await dropFilledGaps(report, destination);
    if (options.bronzeOnly) return;
    // Free ingest's buffers before DuckDB allocates its own memory. V8 frees buffers in the background, and the second
    // collection waits for that.
    collectGarbage();
    collectGarbage();
    returnMemoryBeforeNextStatement();
    await promote(destination);
  });
  if (unreadable > MAX_UNREADABLE_SHOWN) {
    failures.push({
      code: 'replay_unreadable_total',
      args: { file, count: unreadable, isCapture: capture !== undefined },
    });
  }
  for (const failure of failures) done.fail(failure);
  for (const notice of notices) done.notify(notice);
  printOutcome(done, { noun: 'event' });
}

/**
 * The pipeline's hub, if the Capture paths name it. Any other name is ignored, since a folder may have been renamed.
 */
function pipelineHubIfNamed({ definition }: Pipeline, named: string | undefined): string | undefined {
  const own = resolveSettings(definition.source?.eventHub ?? '', process.env);
  return own.toLowerCase() === named?.toLowerCase() ? own : undefined;
}

/**
 * Keeps only the gaps that remain at the end. When history is replayed behind live events, each batch reports a gap
 * that later batches fill.
 */
async function dropFilledGaps(report: Report, { lake, table }: Destination): Promise<void> {
  const found = report.gaps.splice(0);
  if (found.length === 0) return;
  for (const gap of gapsIn(await lake.table('bronze', table).refresh())) {
    const isFound = found.some(
      ({ partition, first, last }) => partition === gap.partition && first <= gap.last && gap.first <= last,
    );
    if (isFound) report.gaps.push(gap);
  }
}

/** Delivers batches as the Functions host does: in order within a partition, and several partitions at once. */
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
