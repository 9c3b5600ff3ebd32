import type { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import { OWN } from '../schema/columns';
import { Examples } from '../shape/records/examples';
import { counted } from '../text';

/** The fields of a batch that got no column. */
export interface LeftOut {
  /** Around the records, and taken by no `keep`. */
  unkept: Examples;
  /** Past the limit on columns. */
  overflowed: Examples;
}

/** By the words before a notice's list of fields. */
type Lists = Map<string, { fields: Examples; remedy: string }>;

/** What each report has named so far, so that a run of many batches has one notice of each kind. */
const listsOf = new WeakMap<Report, Lists>();

export function reportLeftOut(report: Report, { pipeline, table }: Destination, { unkept, overflowed }: LeftOut): void {
  const records = pipeline.definition.bronze?.records;
  name(
    report,
    `bronze.${table} leaves out fields around "${records}"`,
    unkept,
    'To store them, name them in bronze.keep, or remove bronze.records and explode the list in silver.',
  );
  name(
    report,
    `bronze.${table} is at its limit of ${counted(pipeline.bind.columnLimit, 'column')}, so fields went to ${OWN.overflow.name} as JSON`,
    overflowed,
    'To give them columns from now on, raise bronze.columnLimit.',
  );
}

/** `Report.include`, with the two reports' lists of fields joined. */
export function includeBatch(report: Report, batch: Report): void {
  const known = new Set(report.notices);
  report.include(batch);
  for (const [subject, { fields, remedy }] of listsOf.get(batch) ?? []) {
    const notice = noticeOf(subject, fields, remedy);
    if (!known.has(notice)) report.notices.delete(notice);
    name(report, subject, fields, remedy);
  }
}

function name(report: Report, subject: string, found: Examples, remedy: string): void {
  if (found.names.size === 0) return;
  const lists: Lists = listsOf.get(report) ?? new Map();
  listsOf.set(report, lists);
  const fields = lists.get(subject)?.fields ?? new Examples();
  lists.set(subject, { fields, remedy });
  report.notices.delete(noticeOf(subject, fields, remedy));
  fields.include(found);
  report.notices.add(noticeOf(subject, fields, remedy));
}

function noticeOf(subject: string, fields: Examples, remedy: string): string {
  return `${subject}: ${fields}. ${remedy}`;
}
