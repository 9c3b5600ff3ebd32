import type { Column } from '../columns';
import type { Add } from '../log/actions';
import { provesAbsence, statisticsOf } from './file-statistics';

/** A value as statistics can be compared with it: text, or a number. A time or date is milliseconds since 1970. */
export type Bound = number | string;

/** Inclusive. An end that is absent is open. */
export interface Span {
  from?: Bound;
  to?: Bound;
}

/** Other engines cut longer strings, some without raising the maximum. */
const SHORTEST_CUT_STRING = 32;

/** How a column's values compare with its statistics. Doubles do not, since engines disagree on where NaN belongs. */
export function boundKind({ type }: Column): 'text' | 'number' | 'time' | undefined {
  if (type === 'string') return 'text';
  if (type === 'timestamp' || type === 'date') return 'time';
  return /^(long|integer|short|byte|decimal.*)$/.test(String(type)) ? 'number' : undefined;
}

/** How many of a file's rows are null in a column, where that is known. */
export function nullsIn(file: Add, column: Column): number | undefined {
  const { nullCount, numRecords } = statisticsOf(file);
  if (Object.hasOwn(file.partitionValues, column.name)) return file.partitionValues[column.name] ? 0 : numRecords;
  if (nullCount && Object.hasOwn(nullCount, column.name)) return nullCount[column.name] as number;
  return provesAbsence(file, column) ? numRecords : undefined;
}

export function isAllNull(file: Add, column: Column): boolean {
  const nulls = nullsIn(file, column);
  return nulls !== undefined && nulls === statisticsOf(file).numRecords;
}

/** False only if no value of the column in this file lies in any span. The spans are in order, and apart. */
export function mayOverlap(file: Add, column: Column, spans: readonly Span[]): boolean {
  if (isAllNull(file, column)) return false;
  return overlapsAny(spanOf(file, column), spans);
}

/** The spans are in order, and apart. */
export function overlapsAny({ from: lowest, to: highest }: Span, spans: readonly Span[]): boolean {
  let first = 0;
  let end = spans.length;
  while (first < end) {
    const middle = (first + end) >> 1;
    if (isBefore(spans[middle]?.to, lowest)) first = middle + 1;
    else end = middle;
  }
  return first < spans.length && !isBefore(highest, spans[first]?.from);
}

/** What a column's values in a file lie within. */
export function spanOf(file: Add, column: Column): Span {
  const { minValues, maxValues } = statisticsOf(file);
  const kind = boundKind(column);
  const partition = Object.hasOwn(file.partitionValues, column.name) ? file.partitionValues[column.name] : undefined;
  const exact = partition && kind === 'number' ? Number(partition) : partition;
  const [min, max] = [exact ?? minValues?.[column.name], exact ?? maxValues?.[column.name]];
  if (kind === 'number' && typeof min === 'number' && typeof max === 'number') return { from: min, to: max };
  if (typeof min !== 'string' || typeof max !== 'string') return {};
  if (kind === 'text') return { from: min, to: max.length < SHORTEST_CUT_STRING ? max : `${max}\u{10ffff}` };
  // A time with no zone depends on who wrote it. A maximum was cut to milliseconds.
  const isAbsolute = kind === 'time' && /^\d{4}-\d\d-\d\d(T.*(Z|[+-]\d\d:\d\d))?$/.test(min);
  return isAbsolute ? { from: Date.parse(min), to: Date.parse(max) + (column.type === 'date' ? 0 : 1) } : {};
}

/** Text is ordered by its UTF-8 bytes, as every engine orders it. */
export function isBefore(a: Bound | undefined, b: Bound | undefined): boolean {
  if (typeof a === 'number' && typeof b === 'number') return a < b;
  return typeof a === 'string' && typeof b === 'string' && Buffer.compare(Buffer.from(a), Buffer.from(b)) < 0;
}
