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
export function consecutiveRanges(batch: EventBatch, events: readonly number[]): SequenceRange[] {
  const runs: SequenceRange[] = [];
  let run: SequenceRange | undefined;
  for (let at = 0; at < events.length; at++) {
    const event = events[at] as number;
    const sequence = batch.sequences[event] as number;
    const from = enqueuedMsOf(batch, event);
    const to = latestEnqueuedMsOf(batch, event);
    if (run && sequence === run.last + 1) {
      run.last = sequence;
      if (from < run.from) run.from = from;
      if (to > run.to) run.to = to;
    } else {
      run = { first: sequence, last: sequence, from, to };
      runs.push(run);
    }
  }
  return runs;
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
