import type { Gap } from '../lake/report';
import { counted, duration } from '../text';
import type { TableStatus } from './flow';
import type { Run } from './run';
import type { QuarantineReason } from './samples';

export type Health = 'healthy' | 'waiting' | 'attention' | 'failing';

/** What the tables themselves show. */
interface Findings {
  tables: readonly TableStatus[];
  gaps: readonly Gap[];
  quarantine: readonly QuarantineReason[];
}

const LONG_LAG_MS = 300_000;
/** Three rounds of the timer that catches up. */
const LONG_WAIT_MS = 900_000;
const RECENT_MS = 3_600_000;

/** What is wrong with a pipeline, and what to do about it. `runs` is newest first. */
export function diagnose(
  { tables, gaps, quarantine }: Findings,
  runs: readonly Run[],
  now: number,
): { health: Health; problems: string[] } {
  // The last run of each stage and partition.
  const current = [...new Map(runs.toReversed().map((run) => [`${run.stage} ${run.partition}`, run])).values()];
  const errors = current.flatMap(({ stage, partition, error }) =>
    error === undefined
      ? []
      : [`The last ${stage}${partition === undefined ? '' : ` of partition ${partition}`} failed: ${error}`],
  );
  const lag = Math.max(0, ...current.map(({ at, lagMs = 0 }) => (now - at < RECENT_MS ? lagMs : 0)));
  const missing = gaps.reduce((sum, { first, last }) => sum + last - first + 1, 0);
  const stalled = tables.filter(({ waitingSince }) => waitingSince && now - Date.parse(waitingSince) > LONG_WAIT_MS);
  const warnings = [
    lag > LONG_LAG_MS && `Events reach bronze ${duration(lag)} after they were enqueued.`,
    missing > 0 &&
      `${counted(missing, 'event')} in ${counted(gaps.length, 'gap')} never arrived. Fetch them with silt backfill.`,
    quarantine.some(({ lastAt }) => now - Date.parse(lastAt) < RECENT_MS) &&
      'Records went to quarantine in the last hour. Correct the pipeline, then run silt redrive.',
    ...stalled.map(
      ({ name, behind = 0 }) => `${name} is ${counted(behind, 'commit')} behind. Run silt promote to see why.`,
    ),
  ].filter((warning) => warning !== false);
  const health =
    errors.length > 0 ? 'failing' : warnings.length > 0 ? 'attention' : tables.length === 0 ? 'waiting' : 'healthy';
  return { health, problems: [...errors, ...warnings] };
}
