import type { Entries } from './entry';

/** What Silt has to say while it compacts and vacuums tables. */
export const UPKEEP_FINDINGS = {} satisfies Entries;
