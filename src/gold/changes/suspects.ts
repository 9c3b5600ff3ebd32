import { type Column, findColumn } from '../../delta/columns';
import { provenanceOf } from '../../delta/files/provenance';
import type { Add } from '../../delta/log/actions';
import {
  type Bound,
  boundKind,
  isAllNull,
  isBefore,
  mayOverlap,
  nullsIn,
  spanOf,
} from '../../delta/statistics/skipping';
import { OWN } from '../../schema/columns';
import type { OrderPart } from './order';

/** Which of a source's earlier files may have a change that is not before the new ones. */

/** The parts of an order, as a list of texts that statistics can be compared with. */
export function boundsOf(order: readonly OrderPart[]): string {
  const bounds = order.map(({ value, column, isDigits }) => {
    const kind = isDigits ? 'number' : column && boundKind(column);
    const forms = { text: value, time: `floor(epoch_us(${value}) / 1000)`, number: `(${value})::DOUBLE` };
    return `(${kind ? forms[kind] : 'NULL'})::VARCHAR`;
  });
  return `[${bounds}]::VARCHAR[]`;
}

/** `least` is the bounds of the first new change. No row of a file is past the greatest values of its columns. */
export function mayReach(file: Add, order: readonly OrderPart[], least: readonly (string | null)[]): boolean {
  for (const [index, { column, isByLength }] of order.entries()) {
    const text = least[index] ?? null;
    const kind = column && boundKind(column);
    if (!column || !kind) return true;
    if (isAllNull(file, column)) {
      if (text === null) continue;
      return false;
    }
    const { from: lowest, to: highest } = spanOf(file, column);
    if (text === null || highest === undefined) return true;
    const bound: Bound = kind === 'text' ? text : Number(text);
    if (isByLength) {
      const { length } = String(highest);
      if (String(lowest).length !== length || length > text.length) return true;
      if (length < text.length) return false;
    }
    if (isBefore(highest, bound)) return false;
    // Only where neither was rounded are the two the same, so that the next part decides.
    const isExact = kind === 'text' || (column.type === 'long' && Number.isSafeInteger(bound));
    if (highest !== bound || !isExact) return true;
  }
  return true;
}

/** `since` is in milliseconds. */
export function mayHaveArrived(file: Add, columns: readonly Column[], since: number): boolean {
  const [enqueued, ingested] = [OWN.enqueuedAt, OWN.ingestedAt].map(({ name }) => findColumn(columns, name));
  if (enqueued && mayOverlap(file, enqueued, [{ from: since }])) return true;
  if (enqueued && nullsIn(file, enqueued) === 0) return false;
  return !ingested || mayOverlap(file, ingested, [{ from: since }]);
}

const MARKS = 3;
const VERSIONS_APART = 16;

/**
 * Stands in for statistics where an order is a number in text. The table's state has the highest that it had
 * read at the last step, and at two earlier ones, since a hub's partitions lag behind each other.
 */
export class HighMarks {
  readonly #state: Map<string, number>;

  constructor(state: Map<string, number>) {
    this.#state = state;
  }

  /** Only a table that starts from nothing can know its highest. */
  start(): void {
    this.#set(0, -1, 0);
  }

  isBelow(file: Add, least: number): boolean {
    const [, last] = provenanceOf(file);
    return this.#marks().some(([version, highest]) => last <= version && highest < least);
  }

  /** `highest` is of the changes that were new at this version, if any had such an order. */
  raise(version: number, highest = 0): void {
    const marks = this.#marks();
    const [before, known] = marks[0] ?? [];
    if (before === undefined || known === undefined) return;
    const isDue = Math.floor(version / VERSIONS_APART) > Math.floor(before / VERSIONS_APART);
    if (isDue) for (const [index, mark] of marks.slice(0, MARKS - 1).entries()) this.#set(index + 1, ...mark);
    this.#set(0, version, Math.max(known, Math.ceil(highest)));
  }

  #marks(): [version: number, highest: number][] {
    const marks: [number, number][] = [];
    for (let index = 0; index < MARKS; index++) {
      const [version, highest] = [this.#state.get(`markAt${index}`), this.#state.get(`mark${index}`)];
      if (version === undefined || highest === undefined) continue;
      // The state holds no greater number exactly.
      marks.push([version, highest < Number.MAX_SAFE_INTEGER ? highest : Number.POSITIVE_INFINITY]);
    }
    return marks;
  }

  #set(index: number, version: number, highest: number): void {
    this.#state.set(`markAt${index}`, version);
    this.#state.set(`mark${index}`, Math.min(highest, Number.MAX_SAFE_INTEGER));
  }
}
