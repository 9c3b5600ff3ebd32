import type { Finding } from '../findings/finding';
import type { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import { SYSTEM_COLUMNS } from '../schema/columns';
import { ExampleNames } from '../shape/records/examples';

// Tells the user which fields got no column. A run may have thousands of batches, so their field names are merged
// into one notice for each table and cause.

/** The fields of a batch that got no column. */
export interface LeftOut {
  /** Fields outside `bronze.records` that `bronze.keep` does not name. */
  unkept: ExampleNames;
  /** Fields past `bronze.columnLimit`, which went to `_overflow`. */
  overflowed: ExampleNames;
}

type LeftOutFinding = Extract<Finding, { code: 'fields_outside_records' | 'fields_past_column_limit' }>;

/** The merged notices that each report has so far, by code and table. */
const noticesByReport = new WeakMap<Report, Map<string, LeftOutFinding>>();

export function reportLeftOut(report: Report, destination: Destination, { unkept, overflowed }: LeftOut): void {
  const { definition, bind } = destination.pipeline;
  const table = `bronze.${destination.table}`;
  const records = definition.bronze?.records ?? '';
  mergeNotice(report, { code: 'fields_outside_records', table, args: { records, ...nameList(unkept) } });
  mergeNotice(report, {
    code: 'fields_past_column_limit',
    table,
    args: { limit: bind.columnLimit, column: SYSTEM_COLUMNS.overflow.name, ...nameList(overflowed) },
  });
}

/** Like `Report.include`, but merges the two reports' notices of left-out fields instead of keeping both. */
export function includeBatch(report: Report, batch: Report): void {
  const findings = [...(noticesByReport.get(batch)?.values() ?? [])];
  report.include(batch);
  for (const finding of findings) {
    report.withdraw(finding);
    mergeNotice(report, finding);
  }
}

/** Replaces the report's earlier notice of this code and table with one that names the fields of both. */
function mergeNotice(report: Report, finding: LeftOutFinding): void {
  if (finding.args.names.length === 0) return;
  const notices = noticesByReport.get(report) ?? new Map<string, LeftOutFinding>();
  noticesByReport.set(report, notices);
  const key = `${finding.code} ${finding.table}`;
  const earlier = notices.get(key);
  if (earlier) report.withdraw(earlier);

  const fields = new ExampleNames();
  for (const { args } of earlier ? [earlier, finding] : [finding]) {
    for (const name of args.names) fields.add(name);
    fields.hasMore ||= args.hasMore;
  }
  const merged = { ...finding, args: { ...finding.args, ...nameList(fields) } } as LeftOutFinding;
  notices.set(key, merged);
  report.notify(merged);
}

function nameList({ names, hasMore }: ExampleNames): { names: string[]; hasMore: boolean } {
  return { names: [...names], hasMore };
}
