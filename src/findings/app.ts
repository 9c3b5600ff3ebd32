import type { Entries } from './entry';

/** What the running app and the commands have to say about themselves. */
export const APP_FINDINGS = {} satisfies Entries;
