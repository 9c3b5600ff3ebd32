import { type Finding, sentenceOf } from '../findings/finding';

export interface Gap {
  partition: string;
  first: number;
  last: number;
}

/** Something to say about one place in a pipeline's file. */
export interface Remark {
  /** The keys that lead to it. */
  place: readonly string[];
  /** The name that it is about, as the pipeline spells it. */
  word?: string;
  text?: string;
  finding?: Finding;
  /** False where the pipeline may well be right, as for a field that a sample lacks. */
  isMistake: boolean;
}

export function textOf({ finding, text = '' }: Pick<Remark, 'finding' | 'text'>): string {
  return finding ? sentenceOf(finding) : text;
}

export function describeRemark(remark: Remark): string {
  return `At ${remark.place.join('.')}: ${textOf(remark)}`;
}

const COUNTS = ['messages', 'duplicates', 'empty', 'quarantined', 'late', 'repeats', 'rowsRead'] as const;

/** What one piece of work did. */
export class Report {
  /** Events or files that were read and stored. */
  messages = 0;
  duplicates = 0;
  empty = 0;
  quarantined = 0;
  late = 0;
  /** Records that `unique` left out. */
  repeats = 0;
  /** Records that ingest read, or rows that promotion read from bronze. */
  rowsRead = 0;
  /** In milliseconds. */
  oldestEnqueuedAt: number | undefined;
  /** The time before which a row is late in every partition, in milliseconds. */
  watermark: number | undefined;
  /** Where a hub has events after the last that were stored: how many, and how many the table has. */
  hub: { unstored: number; stored: number } | undefined;
  /** Rows written, by table. */
  readonly rows = new Map<string, number>();
  /** New problems, by the table that has them. */
  readonly problems = new Map<string, number>();
  readonly gaps: Gap[] = [];
  readonly newColumns: string[] = [];
  /** Things to know that are no failure. */
  readonly notices = new Set<string>();
  /** By their description. */
  readonly remarks = new Map<string, Remark>();
  /** The tables that cannot go on yet, and what each waits for. */
  readonly waits = new Map<string, string>();
  /** What failed while the rest went on. */
  readonly failures = new Set<string>();

  addRows(table: string, count: number): void {
    this.rows.set(table, (this.rows.get(table) ?? 0) + count);
  }

  addProblems(table: string, count: number): void {
    if (count > 0) this.problems.set(table, (this.problems.get(table) ?? 0) + count);
  }

  notify(finding: Finding): void {
    this.notices.add(sentenceOf(finding));
  }

  wait(finding: Finding & { table: string }): void {
    this.waits.set(finding.table, sentenceOf(finding));
  }

  fail(finding: Finding): void {
    this.failures.add(sentenceOf(finding));
  }

  remark(remark: Remark): void {
    this.remarks.set(describeRemark(remark), remark);
  }

  include(other: Report): void {
    for (const count of COUNTS) this[count] += other[count];
    for (const [table, count] of other.problems) this.addProblems(table, count);
    this.watermark = other.watermark ?? this.watermark;
    for (const [table, count] of other.rows) this.addRows(table, count);
    for (const gap of other.gaps) this.gaps.push(gap);
    this.newColumns.push(...other.newColumns);
    for (const notice of other.notices) this.notices.add(notice);
    for (const remark of other.remarks.values()) this.remark(remark);
    for (const [table, wait] of other.waits) this.waits.set(table, wait);
    for (const failure of other.failures) this.failures.add(failure);
  }
}
