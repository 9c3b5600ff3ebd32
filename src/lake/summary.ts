import { counted, grouped } from '../text';
import type { Report } from './report';

const MOST_GAPS_SHOWN = 5;

/** One sentence on what was done. `noun` is what the source's messages are called. */
export function summaryOf(report: Report, noun?: string): string {
  const read = noun && [
    `${counted(report.messages, noun)} stored`,
    ...(report.duplicates > 0 ? [`${grouped(report.duplicates)} skipped as already stored`] : []),
    ...(report.empty > 0 ? [`${grouped(report.empty)} empty`] : []),
    `${counted(report.quarantined, 'record')} quarantined`,
  ];
  const written = [...report.rows].map(([table, rows]) => `${table} +${counted(rows, 'row')}`);
  if (report.late > 0) written.push(counted(report.late, 'late row'));
  return `${[read ? read.join(', ') : '', written.join(', ')].filter(Boolean).join('; ') || 'Everything is up to date'}.`;
}

export function warningsOf({ gaps, notices }: Report): string[] {
  const shown = gaps
    .slice(0, MOST_GAPS_SHOWN)
    .map(
      ({ partition, first, last }) =>
        `Gap in partition ${partition}: events ${first} to ${last} have not arrived. They can be stored later.`,
    );
  return [
    ...shown,
    ...(gaps.length > shown.length ? [`And ${counted(gaps.length - shown.length, 'more gap')}.`] : []),
    ...notices,
  ];
}
