import { doubtAbout } from '../follow/binding';
import { pastLimitNotice } from '../lake/kinds';
import type { Gap } from '../lake/report';
import { counted, duration, grouped } from '../text';
import type { TableStatus } from './flow';
import { remedyForMistake, remedyForWait } from './remedies';
import type { Run } from './run';
import type { QuarantineReason } from './samples';

export type Health = 'healthy' | 'waiting' | 'attention' | 'failing';

/** What the tables themselves show. */
interface Evidence {
  tables: readonly TableStatus[];
  gaps: readonly Gap[];
  quarantine: readonly QuarantineReason[];
}

/** One thing that keeps a pipeline from being healthy. */
export interface Finding {
  kind: 'failure' | 'mistake' | 'waiting' | 'rebuild' | 'doubt' | 'problems' | 'quarantine' | 'gap' | 'lag';
  table?: string;
  text: string;
  /** Absent where the text has it. */
  remedy?: string;
}

export interface Diagnosis {
  health: Health;
  findings: Finding[];
  problems: string[];
  waiting: string[];
  notes: string[];
}

const LONG_LAG_MS = 300_000;
/** Three rounds of the timer that catches up. */
const LONG_WAIT_MS = 900_000;
const RECENT_MS = 3_600_000;

/** What is wrong with a pipeline, and what to do about it. `runs` is newest first. */
export function diagnose(evidence: Evidence, runs: readonly Run[], now: number): Diagnosis {
  const { tables } = evidence;
  const current = currentRuns(runs);
  const linesOf = (key: 'waiting' | 'notes' | 'mistakes'): string[] => [
    ...new Set(current.flatMap((run) => run[key]?.split('\n') ?? [])),
  ];
  const waiting = linesOf('waiting');
  const waits = waiting.map(waitOf);
  const unexplained = tables.filter(({ name, rebuild }) => !rebuild && !waits.some(({ table }) => table === name));
  const all = [
    ...current.flatMap(failuresOf),
    ...tables.flatMap((table) => aboutTable(table, now)),
    ...linesOf('mistakes').map((text): Finding => ({ kind: 'mistake', text, remedy: remedyForMistake(text) })),
    ...waits,
    ...unexplained.flatMap((table) => aboutBacklog(table, now)),
    ...aboutInput(evidence, current, now),
  ];
  // The tables of several kinds share one definition, and so its mistakes.
  const findings = all.filter(({ text }, index) => all.findIndex((other) => other.text === text) === index);
  const problems = findings.map(({ text, remedy }) => (remedy ? `${text} ${remedy}` : text));
  const notes = linesOf('notes').filter((note) => !problems.includes(note));
  return { health: healthOf(findings, tables.length > 0), findings, problems, waiting, notes };
}

/** The last run of each stage and partition. A rebuild of one table does not undo what was known of the others. */
function currentRuns(runs: readonly Run[]): Run[] {
  const last = new Map<string, Run>();
  for (const run of runs.toReversed()) {
    if (run.stage === 'promote' && !run.only) last.delete('rebuild');
    last.set(run.only ? 'rebuild' : `${run.stage} ${run.partition}`, run);
  }
  return [...last.values()];
}

function healthOf(findings: readonly Finding[], hasTables: boolean): Health {
  if (findings.some(({ kind }) => kind === 'failure')) return 'failing';
  if (findings.length > 0) return 'attention';
  return hasTables ? 'healthy' : 'waiting';
}

function failuresOf({ stage, partition, error }: Run): Finding[] {
  if (error === undefined) return [];
  const run = partition === undefined ? stage : `${stage} of partition ${partition}`;
  return [{ kind: 'failure', text: `The last ${run} failed: ${error}` }];
}

function waitOf(text: string): Finding {
  const table = /^(\S+) waits for /.exec(text)?.[1];
  return { kind: 'waiting', table, text, remedy: remedyForWait(text) };
}

function aboutTable(
  { name: table, problems, rebuild, doubt, pastLimit, mistakes = [] }: TableStatus,
  now: number,
): Finding[] {
  const findings = mistakes.map((text): Finding => ({ kind: 'mistake', table, text, remedy: remedyForMistake(text) }));
  if (pastLimit && now - Date.parse(pastLimit.lastAt) < RECENT_MS) {
    findings.push({ kind: 'mistake', table, text: pastLimitNotice(table.slice('bronze.'.length)) });
  }
  if (rebuild) {
    const progress = `${grouped(rebuild.rowsRead)} of ${counted(rebuild.rows, 'row')} are read`;
    findings.push({
      kind: 'rebuild',
      table,
      text: `${table} is being made again, since ${rebuild.cause}: ${progress}.`,
      remedy: 'Promotion goes on with it; until then it takes no new rows.',
    });
  } else if (doubt) findings.push({ kind: 'doubt', table, text: doubtAbout(table, doubt) });
  if (problems?.lastAt && now - Date.parse(problems.lastAt) < RECENT_MS) {
    findings.push({
      kind: 'problems',
      table,
      text: `${table} had problems in the last hour, which ${problems.table} lists.`,
      remedy: 'Correct the sender, the expression or silver.types, then run silt rebuild.',
    });
  }
  return findings;
}

function aboutBacklog({ name: table, behind = 0, waitingSince }: TableStatus, now: number): Finding[] {
  if (!waitingSince || now - Date.parse(waitingSince) <= LONG_WAIT_MS) return [];
  const text = `${table} is ${counted(behind, 'commit')} behind.`;
  return [{ kind: 'lag', table, text, remedy: 'Run silt promote to see why.' }];
}

function aboutInput({ gaps, quarantine }: Evidence, runs: readonly Run[], now: number): Finding[] {
  const findings: Finding[] = [];
  const slow = runs.filter(({ at, lagMs = 0, waitMs = 0 }) => now - at < RECENT_MS && lagMs - waitMs > LONG_LAG_MS);
  const lag = Math.max(0, ...slow.map(({ lagMs = 0 }) => lagMs));
  if (lag > 0) findings.push({ kind: 'lag', text: `Events reach bronze ${duration(lag)} after they were enqueued.` });
  const missing = gaps.reduce((sum, { first, last }) => sum + last - first + 1, 0);
  if (missing > 0) {
    const text = `${counted(missing, 'event')} in ${counted(gaps.length, 'gap')} never arrived.`;
    findings.push({ kind: 'gap', text, remedy: 'Fetch them with silt backfill.' });
  }
  if (quarantine.some(({ lastAt }) => now - Date.parse(lastAt) < RECENT_MS)) {
    const text = 'Records went to quarantine in the last hour.';
    findings.push({ kind: 'quarantine', text, remedy: 'Correct the pipeline, then run silt redrive.' });
  }
  return findings;
}
