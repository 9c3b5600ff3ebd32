import type { Add } from '../../delta/actions';
import { type Column, findColumn } from '../../delta/columns';
import { exceedsGroup, type Rows } from '../../delta/scan';
import { mayOverlap, type Span } from '../../delta/skipping';
import { byteCount, rowCount } from '../../delta/statistics';
import { identifier } from '../../engine/sql';
import type { Expressions } from '../../follow/expressions';
import { microsOf } from '../../follow/partitioning';
import { familyOf } from '../../follow/projection';
import type { Report } from '../../lake/report';
import type { WindowDefinition } from '../../pipeline/definition';
import { counted, parseDuration } from '../../text';
import type { GoldTable } from '../gold-table';
import { lateRows, TIME, watermarkOf } from './watermark';

/** The years 1 and 9999 are what senders write for "no time", and their windows could not be stored. */
const USABLE_MICROS = `${Date.parse('0002-01-01')}000 AND ${Date.parse('9999-01-01')}000 - 1`;

export function withTime(sql: Expressions, rows: Rows, time: string): Rows {
  const micros = microsOf(sql, rows, 'window', time);
  return {
    columns: rows.columns,
    sql: `SELECT *, CASE WHEN ${micros} BETWEEN ${USABLE_MICROS} THEN ${micros} END AS ${TIME} FROM (${rows.sql})`,
  };
}

/** The column that a name means, and its siblings, as far as they can hold a time. */
function timeColumns(columns: readonly Column[], time: string): Column[] {
  const named = findColumn(columns, time);
  return named ? familyOf({ columns }, named).filter(({ type }) => /^(timestamp|date|string)$/.test(String(type))) : [];
}

/** Counts the late and the untimed among new rows, and gives a query for both. */
export async function judgeRows(
  { session }: Expressions,
  rows: Rows,
  { source, target }: GoldTable,
  { time, watermark, late: mode }: WindowDefinition,
  { state, report }: { state: Map<string, number>; report: Report },
): Promise<string> {
  const delay = watermark === undefined ? undefined : parseDuration(watermark);
  const untimed = `SELECT * FROM (${rows.sql}) WHERE ${TIME} IS NULL`;
  const late = delay === undefined ? `${untimed} AND false` : await lateRows(session, rows, delay, state);
  const counts = await session.row<Record<'late' | 'untimed', bigint>>(
    `SELECT (SELECT count(*) FROM (${late})) AS late, (SELECT count(*) FROM (${untimed})) AS untimed`,
  );
  for (const [name, count] of Object.entries(counts)) state.set(name, (state.get(name) ?? 0) + Number(count));
  report.late += Number(counts.late);
  report.watermark = watermarkOf(state);
  if (counts.untimed > 0) {
    const years = timeColumns(rows.columns, time).map(
      ({ name }) => `year(try_cast(${identifier(name)} AS timestamptz)), `,
    );
    const where =
      mode === 'divert'
        ? `They are in ${target.name}_late.`
        : `Find them in ${source.name} where coalesce(${years.join('')}0) NOT BETWEEN 2 AND 9998.`;
    report.notices.add(
      `${target.name}: ${counted(Number(counts.untimed), 'row')} had no usable time in "${time}". ${where}`,
    );
  }
  return `${late} UNION ALL BY NAME ${untimed}`;
}

/** In milliseconds. */
export interface Unit {
  from: number;
  to: number;
}

/** The time that units cover. They are in the order of their start. */
export function spansOf(units: readonly Unit[]): Span[] {
  const spans: Unit[] = [];
  for (const { from, to } of units) {
    const last = spans.at(-1);
    if (last && from <= last.to) last.to = Math.max(last.to, to);
    else spans.push({ from, to });
  }
  return spans;
}

/** The files that may have rows in some units. */
export function filesAt(
  files: readonly Add[],
  columns: readonly Column[],
  time: string,
  units: readonly Unit[],
): Add[] {
  const [spans, members] = [spansOf(units), timeColumns(columns, time)];
  // Text has no order in time.
  return files.filter((file) =>
    members.some((member) => mayOverlap(file, member, member.type === 'string' ? [{}] : spans)),
  );
}

/** Units `first` up to `end`, and the files that they need. */
export interface Slice {
  first: number;
  end: number;
  files: Add[];
}

/** Halves units until each part's files can be read at once, as long as halving makes them fewer. */
export function sliced(whole: Slice, filesOf: (files: readonly Add[], first: number, end: number) => Add[]): Slice[] {
  const { first, end, files } = whole;
  if (end - first < 2 || !exceedsGroup({ bytes: byteCount(files), rows: rowCount(files), files: files.length }))
    return [whole];
  const middle = (first + end) >> 1;
  const halves = [
    { first, end: middle, files: filesOf(files, first, middle) },
    { first: middle, end, files: filesOf(files, middle, end) },
  ];
  return halves.some((half) => half.files.length < files.length)
    ? halves.flatMap((half) => sliced(half, filesOf))
    : [whole];
}
