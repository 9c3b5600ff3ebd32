import type { Column } from '../delta/columns';
import type { Rows } from '../delta/files/scan';
import type { Add } from '../delta/log/actions';
import { INDEXED_METADATA_KEY } from '../delta/statistics/file-statistics';
import { MOST_SPANS, NARROW_MS, type TimeSpan, timeSpansOf, withTimeSpans } from '../delta/statistics/time-spans';
import type { Session } from '../engine/session';
import type { Lookups } from '../pipeline/lookups';
import { converted } from './fields/convert';
import { findField, memberOf } from './fields/field';

// Gold looks silver's rows up by key or by time. These statistics and tags let it skip the files that cannot match.

/**
 * Marks the looked-up fields' columns, so that they get min/max statistics however far right they are in the schema.
 */
export function withStatisticsRequested(rows: Rows, lookups: Lookups): Rows {
  const wanted = new Set([...lookups.keys()].flatMap((name) => findField(rows.columns, name)?.columns ?? []));
  const marked = (column: Column): Column => ({
    ...column,
    metadata: { ...column.metadata, [INDEXED_METADATA_KEY]: 'true' },
  });
  return { ...rows, columns: rows.columns.map((column) => (wanted.has(column) ? marked(column) : column)) };
}

/**
 * Tags files with the spans of time that their rows fall in, where min/max statistics are too wide to help. For
 * example, one row from last year would otherwise make a file seem to cover the whole year.
 */
export async function withTimeTags(
  session: Session,
  rows: Rows,
  files: readonly Add[],
  lookups: Lookups,
): Promise<Add[]> {
  const names = [...lookups].filter(([, use]) => use === 'time').map(([name]) => name);
  const columns = names.flatMap((name) => findField(rows.columns, name)?.columns ?? []);
  let tagged = [...files];
  for (const column of columns.filter(mayHoldTime)) {
    const isNarrow = (file: Add): boolean =>
      timeSpansOf(file, column)?.every(({ from, to }) => to - from <= NARROW_MS) ?? false;
    if (files.every(isNarrow)) continue;
    const spans = await timeSpans(session, rows.sql, converted([memberOf(column)], 'timestamp'));
    // The spans cover all the rows, and one partition's file may hold a narrower range.
    const within = (file: Add): TimeSpan[] => clipped(spans, timeSpansOf(file, column)?.[0]);
    tagged = tagged.map((file) => (isNarrow(file) ? file : withTimeSpans(file, column, within(file))));
  }
  return tagged;
}

export function mayHoldTime({ type }: Column): boolean {
  return type === 'timestamp' || type === 'date' || type === 'string';
}

/** A few spans that together cover the rows' times. They are split at the longest gaps. */
export function timeSpans(session: Session, rows: string, time: string): Promise<TimeSpan[]> {
  const times = `SELECT floor(epoch_us(${time}) / 1000) AS ms FROM (${rows})`;
  const minutes = `SELECT min(ms) AS earliest, max(ms) + 1 AS latest FROM (${times}) WHERE ms IS NOT NULL GROUP BY floor(ms / 60000)`;
  const gaps = `SELECT *, earliest - lag(latest) OVER (ORDER BY earliest) AS gap FROM (${minutes})`;
  const cuts = `SELECT *, row_number() OVER (ORDER BY gap DESC NULLS FIRST, earliest) <= ${MOST_SPANS} AS starts FROM (${gaps})`;
  const parts = `SELECT *, sum(starts::INTEGER) OVER (ORDER BY earliest) AS part FROM (${cuts})`;
  return session.rows(
    `SELECT min(earliest) AS "from", max(latest) AS "to" FROM (${parts}) GROUP BY part ORDER BY part`,
  );
}

function clipped(spans: readonly TimeSpan[], minMaxRange: TimeSpan | undefined): TimeSpan[] {
  if (!minMaxRange) return [...spans];
  const cut = spans.map(({ from, to }) => ({
    from: Math.max(from, minMaxRange.from),
    to: Math.min(to, minMaxRange.to),
  }));
  return cut.filter(({ from, to }) => from <= to);
}
