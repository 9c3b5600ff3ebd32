import type { Entries } from './entry';

/** What Silt has to say while it updates silver and gold: waits, rebuilds and expressions. */
export const PROMOTION_FINDINGS = {} satisfies Entries;
