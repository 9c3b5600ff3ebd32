import { type EventBatch, latestOf, timeOf } from '../../sources/hub/event-batch';

// A partition's position is a list of ranges rather than one offset, because a replay or a backfill can store old
// events after newer ones.

/**
 * Consecutive sequence numbers that are all stored (`first` to `last`), and their enqueued times in milliseconds
 * (`from` to `to`).
 */
export interface Range {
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
export const MOST_RANGES = 64;

/**
 * Whether a range includes an event that was enqueued between `time` and `latest`. Both the number and the time must
 * match, because a re-created hub uses the same numbers again.
 */
export function covers(
  { first, last, from, to }: Range,
  sequence: number,
  time: number,
  latest: number = time,
): boolean {
  return sequence >= first && sequence <= last && latest >= from && time <= to;
}

/** Groups events, in the given order, into ranges of consecutive sequence numbers. */
export function runsOf(batch: EventBatch, events: readonly number[]): Range[] {
  const runs: Range[] = [];
  let run: Range | undefined;
  for (let at = 0; at < events.length; at++) {
    const event = events[at] as number;
    const sequence = batch.sequences[event] as number;
    const from = timeOf(batch, event);
    const to = latestOf(batch, event);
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
export function joinRanges(ranges: readonly Range[]): Range[] {
  const joined: Range[] = [];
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
function inOrder(ranges: readonly Range[]): Range[] {
  const ordered: Range[] = [];
  for (const range of ranges.toSorted((a, b) => a.from - b.from || a.first - b.first)) {
    const before = ordered.findLastIndex((other) => range.last >= other.first || range.from > other.to);
    ordered.splice(before + 1, 0, range);
  }
  return ordered;
}

export function boundRanges(ranges: readonly Range[]): readonly Range[] {
  if (ranges.length <= MOST_RANGES) return ranges;
  const oldest = ranges.length - MOST_RANGES + 1;
  const merged = ranges.slice(0, oldest).reduce(span);
  return [{ ...merged, loose: true }, ...ranges.slice(oldest)];
}

/** The numbers that are missing between ranges. */
export function gapsOf(ranges: readonly Range[]): { first: number; last: number }[] {
  return ranges.slice(1).flatMap((range, index) => {
    const gap = { first: (ranges[index] as Range).last + 1, last: range.first - 1 };
    return gap.first <= gap.last ? [gap] : [];
  });
}

/** How often the numbers start again. */
export function restartsOf(ranges: readonly Range[]): number {
  return ranges.filter((range, index) => {
    const previous = ranges[index - 1];
    return previous && range.first <= previous.last && range.from > previous.to;
  }).length;
}

function span(a: Range, b: Range): Range {
  return {
    first: Math.min(a.first, b.first),
    last: Math.max(a.last, b.last),
    from: Math.min(a.from, b.from),
    to: Math.max(a.to, b.to),
    loose: a.loose || b.loose,
  };
}
