import type { Entries } from './entry';

/** What Silt has to say while it reads events, files and web APIs into bronze. */
export const INGEST_FINDINGS = {} satisfies Entries;
