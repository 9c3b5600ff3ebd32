import { doubtAbout } from '../follow/binding';
import type { Gap } from '../lake/report';
import { counted, duration, grouped } from '../text';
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

export interface Diagnosis {
  health: Health;
  problems: string[];
  waiting: string[];
  notes: string[];
}

const LONG_LAG_MS = 300_000;
/** Three rounds of the timer that catches up. */
const LONG_WAIT_MS = 900_000;
const RECENT_MS = 3_600_000;

/** What is wrong with a pipeline, and what to do about it. `runs` is newest first. */
export function diagnose({ tables, gaps, quarantine }: Findings, runs: readonly Run[], now: number): Diagnosis {
  // The last run of each stage and partition.
  const current = [...new Map(runs.toReversed().map((run) => [`${run.stage} ${run.partition}`, run])).values()];
  const errors = current.flatMap(({ stage, partition, error }) =>
    error === undefined
      ? []
      : [`The last ${stage}${partition === undefined ? '' : ` of partition ${partition}`} failed: ${error}`],
  );
  const lag = Math.max(0, ...current.map(({ at, lagMs = 0 }) => (now - at < RECENT_MS ? lagMs : 0)));
  const missing = gaps.reduce((sum, { first, last }) => sum + last - first + 1, 0);
  const stalled = tables.filter(
    ({ waitingSince, rebuild }) => !rebuild && waitingSince && now - Date.parse(waitingSince) > LONG_WAIT_MS,
  );
  const linesOf = (key: 'waiting' | 'notes'): string[] => [
    ...new Set(current.flatMap((run) => run[key]?.split('\n') ?? [])),
  ];
  const waiting = linesOf('waiting');
  const warnings = [
    lag > LONG_LAG_MS && `Events reach bronze ${duration(lag)} after they were enqueued.`,
    missing > 0 &&
      `${counted(missing, 'event')} in ${counted(gaps.length, 'gap')} never arrived. Fetch them with silt backfill.`,
    quarantine.some(({ lastAt }) => now - Date.parse(lastAt) < RECENT_MS) &&
      'Records went to quarantine in the last hour. Correct the pipeline, then run silt redrive.',
    ...tables.flatMap((table) => tableWarnings(table, now)),
    ...waiting,
    ...stalled.map(
      ({ name, behind = 0 }) => `${name} is ${counted(behind, 'commit')} behind. Run silt promote to see why.`,
    ),
  ].filter((warning) => warning !== false);
  const health = healthOf(errors.length > 0, warnings.length > 0, tables.length > 0);
  const notes = linesOf('notes').filter((note) => !warnings.includes(note));
  return { health, problems: [...errors, ...new Set(warnings)], waiting, notes };
}

function healthOf(hasErrors: boolean, hasWarnings: boolean, hasTables: boolean): Health {
  if (hasErrors) return 'failing';
  if (hasWarnings) return 'attention';
  return hasTables ? 'healthy' : 'waiting';
}

function tableWarnings({ name, problems, rebuild, doubt, mistakes = [] }: TableStatus, now: number): string[] {
  const warnings = [...mistakes];
  if (problems?.lastAt && now - Date.parse(problems.lastAt) < RECENT_MS) {
    const remedy = 'Correct the sender, the expression or silver.types, then run silt rebuild.';
    warnings.push(`${name} had problems in the last hour, which ${problems.table} lists. ${remedy}`);
  }
  if (rebuild) {
    const progress = `${grouped(rebuild.rowsRead)} of ${counted(rebuild.rows, 'row')} are read`;
    warnings.push(
      `${name} is being made again, since ${rebuild.cause}: ${progress}. Promotion goes on with it; until then it takes no new rows.`,
    );
  } else if (doubt) warnings.push(doubtAbout(name, doubt));
  return warnings;
}
