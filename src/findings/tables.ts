import type { Entries } from './entry';

/** Findings that belong to one kind of table, such as change data or silver's steps. */
export const TABLE_FINDINGS = {} satisfies Entries;
