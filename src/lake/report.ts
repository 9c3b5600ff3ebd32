export interface Gap {
  partition: string;
  first: number;
  last: number;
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
  /** Rows written, by table. */
  readonly rows = new Map<string, number>();
  /** New problems, by the table that has them. */
  readonly problems = new Map<string, number>();
  readonly gaps: Gap[] = [];
  readonly newColumns: string[] = [];
  /** Things to know that are no failure. */
  readonly notices = new Set<string>();
  /** What failed while the rest went on. */
  readonly failures = new Set<string>();

  addRows(table: string, count: number): void {
    this.rows.set(table, (this.rows.get(table) ?? 0) + count);
  }

  addProblems(table: string, count: number): void {
    if (count > 0) this.problems.set(table, (this.problems.get(table) ?? 0) + count);
  }

  include(other: Report): void {
    for (const count of COUNTS) this[count] += other[count];
    for (const [table, count] of other.problems) this.addProblems(table, count);
    this.watermark = other.watermark ?? this.watermark;
    for (const [table, count] of other.rows) this.addRows(table, count);
    for (const gap of other.gaps) this.gaps.push(gap);
    this.newColumns.push(...other.newColumns);
    for (const notice of other.notices) this.notices.add(notice);
    for (const failure of other.failures) this.failures.add(failure);
  }
}
