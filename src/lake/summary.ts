import { counted, withCommas } from '../text';
import { describePipelineFinding, type Report } from './report';

const MOST_GAPS_SHOWN = 5;

/** One sentence on what was done. `noun` is what the source's messages are called: `event` or `file`. */
export function summaryOf(report: Report, noun?: string, ifIdle = 'Everything is up to date'): string {
  const read: string[] = [];
  if (noun) {
    read.push(`${counted(report.messages, noun)} stored`);
    if (report.duplicates > 0) read.push(`${withCommas(report.duplicates)} skipped as already stored`);
    if (report.empty > 0) read.push(`${withCommas(report.empty)} empty`);
    read.push(`${counted(report.quarantined, 'record')} quarantined`);
  }
  const written = [...report.rows].map(([table, rows]) => `${table} +${counted(rows, 'row')}`);
  if (report.repeats > 0) written.push(counted(report.repeats, 'duplicate'));
  if (report.late > 0) written.push(counted(report.late, 'late row'));
  if (report.problems.size > 0) written.push(counted(problemCount(report), 'problem'));
  const parts = [read.join(', '), written.join(', ')].filter(Boolean);
  const isHeldUp = report.waits.size > 0 || mistakesOf(report).length > 0;
  return `${parts.join('; ') || (isHeldUp ? 'No rows have changed' : ifIdle)}.`;
}

export function problemCount({ problems }: Report): number {
  return [...problems.values()].reduce((sum, count) => sum + count, 0);
}

export function mistakesOf({ pipelineFindings }: Report): string[] {
  return [...pipelineFindings.values()].filter(({ isMistake }) => isMistake).map(describePipelineFinding);
}

/** Everything that a report has to tell but its failures and its summary, a line each. */
export function warningsOf(report: Report): string[] {
  const { gaps, problems, waits, notices } = report;
  const warnings: string[] = [];
  for (const { partition, first, last } of gaps.slice(0, MOST_GAPS_SHOWN)) {
    warnings.push(
      `Gap in partition ${partition}: events ${first} to ${last} have not arrived. They can be stored later.`,
    );
  }
  if (gaps.length > MOST_GAPS_SHOWN) warnings.push(`And ${counted(gaps.length - MOST_GAPS_SHOWN, 'more gap')}.`);
  for (const [table, count] of problems)
    warnings.push(`${table} has ${counted(count, 'new problem')}. Run silt status to see the values.`);
  return [...warnings, ...mistakesOf(report), ...waits.values(), ...notices];
}
