import { type Column, column } from '../delta/columns';
import { pathOf } from './columns';

/**
 * When a file's record was redriven. Its `_ingested_at` keeps its place in the order of arrival, so only this column
 * tells a rebuild that the record reached bronze later. A table has it from its first such record on.
 */
export const REDRIVEN_AT: Column = column('_redriven_at', 'timestamp');

/** False for a record's field of that name, which a table may have from before the name was reserved. */
export function isRedrivenAt(candidate: Column): boolean {
  return candidate.name === REDRIVEN_AT.name && candidate.type === REDRIVEN_AT.type && pathOf(candidate) === undefined;
}
