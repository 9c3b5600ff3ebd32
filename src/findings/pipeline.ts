import type { Entries } from './entry';

/** Mistakes in a pipeline file, such as a name that matches no field. */
export const PIPELINE_FINDINGS = {} satisfies Entries;
