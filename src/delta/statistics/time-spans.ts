import { parseStored } from '../../errors';
import type { Column } from '../columns';
import type { Add } from '../log/actions';
import { isAllNull, minMaxRangeOf, overlapsAny } from './skipping';

// Data skipping for times. Statistics give only one min/max range, which a single device with a wrong clock can stretch
// over decades, and they say nothing of times stored as text. So a tag on the file can list the few spans in which a
// column's times lie.

/** Inclusive, in milliseconds. */
export interface TimeSpan {
  from: number;
  to: number;
}

export const MOST_SPANS = 8;
/** A min/max range up to this long is narrow enough to need no tag. */
export const NARROW_MS = 3_600_000;
export const TIMES_TAG = 'siltTimes:';

/** Sorts spans and merges those that overlap. If more than `most` remain, the shortest gaps are closed too. */
export function joinSpans(spans: readonly TimeSpan[], most: number = Number.POSITIVE_INFINITY): TimeSpan[] {
  const join = (sorted: readonly TimeSpan[], longestGap: number): TimeSpan[] => {
    const joined: TimeSpan[] = [];
    for (const { from, to } of sorted) {
      const last = joined.at(-1);
      if (last && from - last.to <= longestGap) last.to = Math.max(last.to, to);
      else joined.push({ from, to });
    }
    return joined;
  };
  const byStart = spans.toSorted((a, b) => a.from - b.from);
  const disjoint = join(byStart, 0);
  if (disjoint.length <= most) return disjoint;
  const gaps = disjoint.slice(1).map(({ from }, index) => from - (disjoint[index] as TimeSpan).to);
  const longestFirst = gaps.sort((a, b) => b - a);
  return join(disjoint, longestFirst[most - 1] as number);
}

/** Tags a file with a column's time spans, which must cover every time that the column has in the file. */
export function withTimeSpans(file: Add, column: Column, spans: readonly TimeSpan[]): Add {
  const bounds = joinSpans(spans, MOST_SPANS).map(({ from, to }) => [from, to]);
  return { ...file, tags: { ...file.tags, [TIMES_TAG + column.name]: JSON.stringify(bounds) } };
}

export function taggedSpans(file: Add, column: Column): TimeSpan[] | undefined {
  const tag = file.tags?.[TIMES_TAG + column.name];
  return tag ? parseStored<[number, number][]>(tag, `tag ${TIMES_TAG}`).map(([from, to]) => ({ from, to })) : undefined;
}

/** Spans that cover a column's times in a file. Undefined if nothing is known. */
export function timeSpansOf(file: Add, column: Column): TimeSpan[] | undefined {
  if (isAllNull(file, column)) return [];
  const { from, to } = minMaxRangeOf(file, column);
  const minMaxRange = typeof from === 'number' && typeof to === 'number' ? [{ from, to }] : undefined;
  return taggedSpans(file, column) ?? minMaxRange;
}

/** False only if the file certainly has no time of the column in any span. Spans must be sorted and disjoint. */
export function mayHoldTimes(file: Add, column: Column, spans: readonly TimeSpan[]): boolean {
  return timeSpansOf(file, column)?.some((own) => overlapsAny(own, spans)) ?? spans.length > 0;
}

/** Carries time spans over to a file whose rows all come from `sources`, as after compaction. */
export function withSpansOf(file: Add, sources: readonly Add[], columns: readonly Column[]): Add {
  let result = file;
  for (const column of columns.filter((candidate) => sources.some((source) => taggedSpans(source, candidate)))) {
    const spans = sources.map((source) => timeSpansOf(source, column));
    if (!spans.includes(undefined)) result = withTimeSpans(result, column, spans.flat() as TimeSpan[]);
  }
  return result;
}
