import type { Run } from './run';

/** Recent runs. Nothing that is correct depends on them. */
export interface History {
  add(run: Run): Promise<void>;
  /** Newest first. */
  latest(pipeline: string, count: number): Promise<Run[]>;
  trim(before: number): Promise<void>;
}

export const KEEP_HISTORY_MS = 3 * 86_400_000;
