import type { Session } from '../../engine/session';
import { literal } from '../../engine/sql';
import type { Column } from '../columns';
import type { Add } from '../log/actions';
import { type Bound, boundKind, mayOverlap, nullCountIn, type ValueRange } from './skipping';

// Data skipping by the values of a query: which files can hold any of these keys?

/** The values that are looked for in one column. The ranges are sorted and disjoint. */
export interface WantedValues {
  column: Column;
  ranges: ValueRange[];
  hasNull: boolean;
}

/** More values than this are joined into ranges. */
const MOST_RANGES = 4096;

/** SQL for a value in the form in which statistics are compared: see `Bound`. */
export function asBound(sql: string, column: Column): string {
  const kind = boundKind(column);
  if (kind === 'time') return `floor(epoch_us(${sql}) / 1000)`;
  return kind === 'number' ? `${sql}::DOUBLE` : sql;
}

/** `bounds` is a query with the columns `low` and `high`, made by `asBound`. A null `low` stands for null values. */
export async function wantedValues(session: Session, column: Column, bounds: string): Promise<WantedValues> {
  const parts = `SELECT *, ntile(${MOST_RANGES}) OVER (PARTITION BY low IS NULL ORDER BY low) AS part FROM (SELECT DISTINCT low, high FROM (${bounds}))`;
  const found = await session.rows<{ from: Bound | null; to: Bound }>(
    `SELECT min(low) AS "from", max(high) AS "to" FROM (${parts}) GROUP BY low IS NULL, part ORDER BY 1`,
  );
  const ranges: ValueRange[] = [];
  for (const { from, to } of found) {
    if (from === null) continue;
    const last = ranges.at(-1);
    if (typeof last?.to === 'number' && typeof from === 'number' && from <= last.to)
      last.to = Math.max(last.to, to as number);
    else ranges.push({ from, to });
  }
  return { column, ranges, hasNull: found.some(({ from }) => from === null) };
}

export function mayHoldAny(file: Add, { column, ranges, hasNull }: WantedValues): boolean {
  return (hasNull && nullCountIn(file, column) !== 0) || mayOverlap(file, column, ranges);
}

/** A condition of constants, with which DuckDB skips row groups. It lets through at least the wanted values. */
export function withinRanges(sql: string, { column, ranges, hasNull }: WantedValues): string {
  const [from, to] = [ranges[0]?.from, ranges.at(-1)?.to];
  if (hasNull || from === undefined || to === undefined) return 'true';
  if (typeof from === 'string') return `${sql} BETWEEN ${literal(from)} AND ${literal(String(to))}`;
  const [low, high] = [Math.floor(from) - 1, Math.ceil(to as number) + 1];
  // A larger number has been rounded on its way here.
  if (!Number.isSafeInteger(low) || !Number.isSafeInteger(high)) return 'true';
  if (boundKind(column) === 'number') return `${sql} BETWEEN ${low} AND ${high}`;
  return column.type === 'timestamp'
    ? `${sql} BETWEEN make_timestamptz(${low}000) AND make_timestamptz(${high}000)`
    : 'true';
}
