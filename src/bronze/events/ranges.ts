import { type EventBatch, enqueuedMsOf, latestEnqueuedMsOf } from '../../sources/hub/event-batch';

// A partition's position is a list of ranges rather than one offset, because a replay or a backfill can store old
// events after newer ones.

/**
 * Consecutive sequence numbers that are all stored (`first` to `last`), and their enqueued times in milliseconds
 * (`from` to `to`).
 */
export interface SequenceRange {
  first: number;
  last: number;
  from: number;
  to: number;
  /**
   * The range was merged from several with gaps between them, so only a search of the table can tell whether an event
   * in it is stored.
   */
  loose?: boolean;
}

/** The most ranges kept for a partition. Past it, the two oldest become one loose range. */
export const MAX_RANGES = 64;

/**
 * Whether a range includes an event that was enqueued between `time` and `latest`. Both the number and the time must
 * match, because a re-created hub uses the same numbers again.
 */
export function covers(
  { first, last, from, to }: SequenceRange,
  sequence: number,
  time: number,
  latest: number = time,
): boolean {
  return sequence >= first && sequence <= last && latest >= from && time <= to;
}

/** Groups events, in the given order, into ranges of consecutive sequence numbers. */
export function consecutiveRanges(batch: EventBatch, events: Int32Array): SequenceRange[] {
  const runs: SequenceRange[] = [];
  for (let start = 0; start < events.length; ) {
    const { end, earliest, latest } = scanRun(batch.sequences, batch.enqueuedAt, events, start);
    const first = batch.sequences[events[start] as number] as number;
    let to = enqueuedMsOf(batch, latest);
    if (batch.isToTheSecond)
      for (let at = start; at < end; at++) to = Math.max(to, latestEnqueuedMsOf(batch, events[at] as number));
    runs.push({ first, last: first + end - start - 1, from: enqueuedMsOf(batch, earliest), to });
    start = end;
  }
  return runs;
}

/**
 * Finds where consecutive numbers end, and the earliest and the latest of those events. This loop meets every event,
 * so it makes no calls: V8 compiles it during the first batch, on the same core.
 */
function scanRun(
  sequences: Float64Array,
  times: Float64Array,
  events: Int32Array,
  start: number,
): { end: number; earliest: number; latest: number } {
  const first = events[start] as number;
  const run = { end: start, earliest: first, latest: first };
  const offset = (sequences[first] as number) - start;
  for (; run.end < events.length; run.end++) {
    const event = events[run.end] as number;
    if (sequences[event] !== offset + run.end) break;
    if ((times[event] as number) <= (times[run.earliest] as number)) run.earliest = event;
    if ((times[event] as number) >= (times[run.latest] as number)) run.latest = event;
  }
  return run;
}

/**
 * Sorts ranges by time, and joins neighbours with consecutive numbers. Two ranges stay apart if one from before or
 * after the hub was re-created lies between them.
 */
export function joinRanges(ranges: readonly SequenceRange[]): SequenceRange[] {
  const joined: SequenceRange[] = [];
  for (const range of inOrder(ranges)) {
    const previous = joined.at(-1);
    if (previous && range.first === previous.last + 1) joined[joined.length - 1] = span(previous, range);
    else joined.push(range);
  }
  return joined;
}

/**
 * Sorts by time, or by sequence number where times overlap. Capture truncates times to the second, so a later event can
 * seem the earlier one.
 */
function inOrder(ranges: readonly SequenceRange[]): SequenceRange[] {
  const ordered: SequenceRange[] = [];
  for (const range of ranges.toSorted((a, b) => a.from - b.from || a.first - b.first)) {
    const before = ordered.findLastIndex((other) => range.last >= other.first || range.from > other.to);
    ordered.splice(before + 1, 0, range);
  }
  return ordered;
}

export function limitRangeCount(ranges: readonly SequenceRange[]): readonly SequenceRange[] {
  if (ranges.length <= MAX_RANGES) return ranges;
  const oldest = ranges.length - MAX_RANGES + 1;
  const merged = ranges.slice(0, oldest).reduce(span);
  return [{ ...merged, loose: true }, ...ranges.slice(oldest)];
}

/** The numbers that are missing between ranges. */
export function gapsOf(ranges: readonly SequenceRange[]): { first: number; last: number }[] {
  return ranges.slice(1).flatMap((range, index) => {
    const gap = { first: (ranges[index] as SequenceRange).last + 1, last: range.first - 1 };
    return gap.first <= gap.last ? [gap] : [];
  });
}

/** How often the numbers start again. */
export function restartsOf(ranges: readonly SequenceRange[]): number {
  return ranges.filter((range, index) => {
    const previous = ranges[index - 1];
    return previous && range.first <= previous.last && range.from > previous.to;
  }).length;
}

function span(a: SequenceRange, b: SequenceRange): SequenceRange {
  return {
    first: Math.min(a.first, b.first),
    last: Math.max(a.last, b.last),
    from: Math.min(a.from, b.from),
    to: Math.max(a.to, b.to),
    loose: a.loose || b.loose,
  };
}
