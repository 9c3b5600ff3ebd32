import type { TableView } from '../../delta/snapshot';
import { Report } from '../../lake/report';
import type { Destination } from '../../pipeline/destination';
import { type EventBatch, enqueuedMsOf, latestEnqueuedMsOf } from '../../sources/hub/event-batch';
import { publishQuarantine } from '../quarantine/quarantine';
import { BronzeWrite, PART_BYTES } from '../write';
import { CrashGuard, FATAL_REASON, needsGuard } from './crash-guard';
import { HubPosition } from './hub-position';
import { asLargePart, sizeOf } from './large-batch';
import {
  consecutiveRanges,
  covers,
  gapsOf,
  joinRanges,
  limitRangeCount,
  restartsOf,
  type SequenceRange,
} from './ranges';
import { EventShaper } from './shape-events';
import type { StoredEvents } from './stored-events';

/**
 * Stores the events of a batch that the table does not have yet. It is safe to repeat, and to run in several owners of
 * a partition at once. `retries` is how often the Functions host has tried this batch before.
 */
export async function ingestEvents(destination: Destination, batch: EventBatch, retries = 0): Promise<Report> {
  const { lake, pipeline, table } = destination;
  const { sequences, partition, hub } = batch;
  const report = new Report();
  if (sequences.length > 0) report.oldestEnqueuedAt = enqueuedMsOf(batch, 0);
  const shaping = new EventShaper(pipeline, batch);
  const size = sizeOf(batch.bodies);
  report.bytes = size.bytes;
  const guard = needsGuard(size, retries) ? new CrashGuard(destination, partition) : undefined;
  const sequenceOf = (event: number): number => sequences[event] as number;
  const isIn = (ranges: readonly SequenceRange[], event: number): boolean =>
    ranges.some((range) =>
      covers(range, sequenceOf(event), enqueuedMsOf(batch, event), latestEnqueuedMsOf(batch, event)),
    );

  const distinct = distinctEvents(batch);
  let pending = distinct.events;
  // Usually the whole batch comes after everything that is stored, and the events need not be checked one by one.
  const lowest = distinct.runs.reduce((least, { first }) => Math.min(least, first), Number.POSITIVE_INFINITY);
  const mayHoldAny = (ranges: readonly SequenceRange[]): boolean => ranges.some(({ last }) => last >= lowest);
  let isLarge = size.bytes > PART_BYTES;

  /**
   * Shapes and uploads the next part. This is a separate function so that the part's bytes can be freed when it
   * returns.
   */
  async function stage(first: number): Promise<{ taken: Int32Array; write: BronzeWrite }> {
    const { columns } = await lake.table('bronze', table).forWriting();
    const maxEvents = (await guard?.enter(sequenceOf(first), pending.length)) ?? pending.length;
    if (maxEvents === 0) shaping.refused.set(first, FATAL_REASON);
    const { taken, part } = shaping.shape(pending.subarray(0, maxEvents || 1), columns, lake.clock.now());
    await guard?.leave();
    const write = new BronzeWrite(destination, columns);
    await write.store(part);
    return { taken, write };
  }

  while (pending.length > 0) {
    const snapshot = await lake.table('bronze', table).forWriting();
    const seen = new HubPosition(snapshot, hub, partition);
    const exact = seen.ranges.filter((range) => !range.loose);
    const loose = seen.ranges.filter((range) => range.loose);
    if (mayHoldAny(exact)) pending = pending.filter((event) => !isIn(exact, event));
    const inLooseRanges = new Set(mayHoldAny(loose) ? pending.filter((event) => isIn(loose, event)) : []);
    let lookup: StoredEvents | undefined;
    if (inLooseRanges.size > 0) {
      const { lookUpEvents } = await import('./stored-events');
      lookup = await lookUpEvents(destination, partition, [...inLooseRanges].map(sequenceOf));
      pending = pending.filter(
        (event) => !lookup?.has(sequenceOf(event), enqueuedMsOf(batch, event), latestEnqueuedMsOf(batch, event)),
      );
    }
    const [first] = pending;
    if (first === undefined) break;

    const { taken, write } = await (isLarge ? asLargePart(lake, () => stage(first)) : stage(first));
    // A batch of gzipped bodies may turn out to be large only once they are unpacked.
    isLarge ||= taken.length < pending.length;

    const fresh = lookup ? taken.filter((event) => !inLooseRanges.has(event)) : taken;
    const filling = taken.length - fresh.length;
    const runs = fresh.length === distinct.events.length ? distinct.runs : consecutiveRanges(batch, fresh);
    let before: readonly SequenceRange[] = [];
    let after: readonly SequenceRange[] = [];
    const advance = (current: TableView): Map<string, number> | undefined => {
      const position = new HubPosition(current, hub, partition);
      if (mayHoldAny(position.ranges) && fresh.some((event) => isIn(position.ranges, event))) return undefined;
      if (filling > 0 && (position.filled !== seen.filled || !lookup?.stillHolds(current))) return undefined;
      before = position.ranges;
      after = joinRanges([...before, ...runs]);
      return position.txnsFor(limitRangeCount(after), filling);
    };
    const isCommitted = await write.commit(report, advance);
    if (!isCommitted) continue;
    report.messages += taken.length;
    reportGapsAndRestarts(report, `bronze.${table}`, partition, before, after);
    pending = pending.subarray(taken.length);
  }
  report.duplicates = batch.bodies.length - report.messages;
  // An earlier try may have stopped after its commit to bronze and before its commit to quarantine.
  if (report.messages === 0) await publishQuarantine(lake, table);
  return report;
}

/**
 * Drops repeats within a batch. Returns the index of each event's first appearance, and the ranges that those events
 * form.
 */
function distinctEvents(batch: EventBatch): { events: Int32Array; runs: SequenceRange[] } {
  const { sequences } = batch;
  const all = indexesUpTo(sequences.length);
  const runs = consecutiveRanges(batch, all);
  const ascends = runs.every(({ first }, index) => index === 0 || first > (runs[index - 1] as SequenceRange).last);
  if (ascends) return { events: all, runs };
  const seen = new Set<string>();
  const events = all.filter((index) => {
    const key = `${sequences[index]}@${enqueuedMsOf(batch, index)}`;
    const isFirst = !seen.has(key);
    seen.add(key);
    return isFirst;
  });
  return { events, runs: consecutiveRanges(batch, events) };
}

/** 0, 1, 2 and so on. All batches share the list, which nothing changes. */
let indexes = new Int32Array(0);

function indexesUpTo(count: number): Int32Array {
  if (indexes.length < count) indexes = Int32Array.from(Array(count).keys());
  return indexes.subarray(0, count);
}

/** Reports the gaps and restarts in sequence numbers that a commit has revealed. */
function reportGapsAndRestarts(
  report: Report,
  table: string,
  partition: string,
  before: readonly SequenceRange[],
  after: readonly SequenceRange[],
): void {
  const known = gapsOf(before);
  for (const gap of gapsOf(after)) {
    const isKnown = known.some(({ first, last }) => first <= gap.first && gap.last <= last);
    if (!isKnown) report.gaps.push({ partition, ...gap });
  }
  if (restartsOf(after) > restartsOf(before)) {
    report.notify({ code: 'sequence_numbers_restarted', table, args: { partition } });
  }
}
