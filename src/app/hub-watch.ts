import { HubPosition, rangesIn } from '../bronze/events/hub-position';
import type { SequenceRange } from '../bronze/events/ranges';
import type { Lake } from '../lake/lake';
import { Report } from '../lake/report';
import type { Pipeline } from '../pipeline/pipeline';
import type { Settings } from '../storage/account';

/** Twice the longest wait for a batch. */
const STALE_MS = 1_200_000;
/** The hub's clients round a time in different ways. */
const ROUNDING_MS = 1000;

/**
 * Detects a stalled trigger: the hub has new events, but none has been stored for a while. The hub's own metrics cannot
 * show this, since they count all its readers together. The hub is not contacted while events are being stored.
 */
export async function watchHub(lake: Lake, pipeline: Pipeline, settings: Settings): Promise<Report> {
  const report = new Report();
  const bronze = await lake.table('bronze', pipeline.name).refresh();
  const ranges = rangesIn(bronze).flatMap((partition) => partition.ranges);
  if (ranges.some(({ to }) => to > lake.clock.now() - STALE_MS)) return report;

  const { hubAddress, hubFailure, openConsumer } = await import('../sources/hub/clients');
  const address = hubAddress(pipeline, {}, settings);
  // This client reads no events, so it takes no partition away from a consumer group.
  const client = await openConsumer(address, '$Default', settings);
  try {
    let unstored = 0;
    for (const partition of await client.getPartitionIds()) {
      const stream = await client.getPartitionProperties(partition);
      const { ranges: stored } = new HubPosition(bronze, address.hub, partition);
      const held = { first: stream.beginningSequenceNumber, last: stream.lastEnqueuedSequenceNumber };
      if (!stream.isEmpty) unstored += countAfter(stored.at(-1), held, stream.lastEnqueuedOnUtc.getTime());
    }
    if (unstored === 0) return report;
    report.hub = { unstored, stored: ranges.reduce((sum, { first, last }) => sum + last - first + 1, 0) };
    return report;
  } catch (error) {
    throw hubFailure(address, error);
  } finally {
    await client.close();
  }
}

/** How many of a partition's events came after the last stored range. */
function countAfter(
  range: SequenceRange | undefined,
  { first, last }: Pick<SequenceRange, 'first' | 'last'>,
  lastAt: number,
): number {
  if (range && last > range.last) return last - Math.max(range.last, first - 1);
  // A re-created hub uses the same sequence numbers again, at later times. All of its events are then unstored.
  return range && lastAt <= range.to + ROUNDING_MS ? 0 : last - first + 1;
}
