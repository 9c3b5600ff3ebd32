import { type Column, findColumn } from '../../delta/columns';
import { provenanceOf } from '../../delta/files/provenance';
import type { Add } from '../../delta/log/actions';
import {
  type Bound,
  boundKind,
  isAllNull,
  isBefore,
  mayOverlap,
  minMaxRangeOf,
  nullCountIn,
} from '../../delta/statistics/skipping';
import { SYSTEM_COLUMNS } from '../../schema/columns';
import type { OrderPart } from './order';

// Data skipping for the out-of-order check: which earlier source files could hold a change that sorts at or after a new
// one. When changes arrive in order, the answer is none, and no earlier file is read.

/** SQL for a change's order values, as a list of texts in the form that file statistics are compared with. */
export function orderBoundsOf(order: readonly OrderPart[]): string {
  const bounds = order.map(({ value, column, isNumberWithoutStats }) => {
    const kind = isNumberWithoutStats ? 'number' : column && boundKind(column);
    const forms = { text: value, time: `floor(epoch_us(${value}) / 1000)`, number: `(${value})::DOUBLE` };
    return `(${kind ? forms[kind] : 'NULL'})::VARCHAR`;
  });
  return `[${bounds}]::VARCHAR[]`;
}

/**
 * Whether a file may hold a change whose order is `lowestNew` or later. `lowestNew` comes from `orderBoundsOf`. It is
 * compared with the file's column maximums part by part, as tuples are.
 */
export function mayHoldOrderFrom(
  file: Add,
  order: readonly OrderPart[],
  lowestNew: readonly (string | null)[],
): boolean {
  for (const [index, { column, sortsByLength }] of order.entries()) {
    const text = lowestNew[index] ?? null;
    const kind = column && boundKind(column);
    if (!column || !kind) return true;
    if (isAllNull(file, column)) {
      if (text === null) continue;
      return false;
    }
    const { from: lowest, to: highest } = minMaxRangeOf(file, column);
    if (text === null || highest === undefined) return true;
    const bound: Bound = kind === 'text' ? text : Number(text);
    if (sortsByLength) {
      const { length } = String(highest);
      if (String(lowest).length !== length || length > text.length) return true;
      if (length < text.length) return false;
    }
    if (isBefore(highest, bound)) return false;
    // The next part decides only on a true tie. Values that may have been rounded can look equal and differ.
    const isExact = kind === 'text' || (column.type === 'long' && Number.isSafeInteger(bound));
    if (highest !== bound || !isExact) return true;
  }
  return true;
}

/** Whether a file may hold a row that arrived at `since` (epoch milliseconds) or later. */
export function mayHoldArrivalsSince(file: Add, columns: readonly Column[], since: number): boolean {
  const [enqueued, ingested] = [SYSTEM_COLUMNS.enqueuedAt, SYSTEM_COLUMNS.ingestedAt].map(({ name }) =>
    findColumn(columns, name),
  );
  if (enqueued && mayOverlap(file, enqueued, [{ from: since }])) return true;
  if (enqueued && nullCountIn(file, enqueued) === 0) return false;
  return !ingested || mayOverlap(file, ingested, [{ from: since }]);
}

const MARK_COUNT = 3;
const VERSIONS_BETWEEN_MARKS = 16;

/**
 * Replaces file statistics for an order that is a number in text, whose min/max are alphabetical and so useless.
 *
 * A mark says: up to this source version, no order was higher than this. The table's state keeps the mark of the last
 * step and two older ones. Those help when one hub partition lags, and its new changes are below the latest mark.
 */
export class HighWaterMarks {
  readonly #state: Map<string, number>;

  constructor(state: Map<string, number>) {
    this.#state = state;
  }

  /** Starts keeping marks. Only an empty table can, since the marks must cover every change that it has read. */
  start(): void {
    this.#set(0, -1, 0);
  }

  /** Whether every order in a source file is known to be below `lowestNew`. */
  isFileBelow(file: Add, lowestNew: number): boolean {
    const [, lastVersion] = provenanceOf(file);
    return this.#marks().some(([version, highest]) => lastVersion <= version && highest < lowestNew);
  }

  /** Records the highest order among the changes that were new at this source version, if there was one. */
  raise(version: number, highest = 0): void {
    const marks = this.#marks();
    const [previousVersion, previousHighest] = marks[0] ?? [];
    if (previousVersion === undefined || previousHighest === undefined) return;
    const shouldShift =
      Math.floor(version / VERSIONS_BETWEEN_MARKS) > Math.floor(previousVersion / VERSIONS_BETWEEN_MARKS);
    if (shouldShift)
      for (const [index, mark] of marks.slice(0, MARK_COUNT - 1).entries()) this.#set(index + 1, ...mark);
    this.#set(0, version, Math.max(previousHighest, Math.ceil(highest)));
  }

  #marks(): [version: number, highest: number][] {
    const marks: [number, number][] = [];
    for (let index = 0; index < MARK_COUNT; index++) {
      const [version, highest] = [this.#state.get(`markAt${index}`), this.#state.get(`mark${index}`)];
      if (version === undefined || highest === undefined) continue;
      // The state cannot store a larger number exactly, so a mark at this limit rules nothing out.
      marks.push([version, highest < Number.MAX_SAFE_INTEGER ? highest : Number.POSITIVE_INFINITY]);
    }
    return marks;
  }

  #set(index: number, version: number, highest: number): void {
    this.#state.set(`markAt${index}`, version);
    this.#state.set(`mark${index}`, Math.min(highest, Number.MAX_SAFE_INTEGER));
  }
}
