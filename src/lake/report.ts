import { type Finding, sentenceOf } from '../findings/finding';

/** A range of sequence numbers in a hub's partition whose events have not been stored. Both ends are included. */
export interface Gap {
  partition: string;
  first: number;
  last: number;
}

/** A finding about one part of a pipeline's file, such as a name that matches no field. */
export interface Remark {
  /** The keys that lead to that part, such as `['silver', 'drop']`. */
  place: readonly string[];
  /** The name that the finding is about, as the pipeline spells it. */
  word?: string;
  text?: string;
  finding?: Finding;
  /** False where the pipeline may well be right, as for a field that a sample lacks. */
  isMistake: boolean;
}

export function textOf({ finding, text = '' }: Pick<Remark, 'finding' | 'text'>): string {
  return finding ? sentenceOf(finding) : text;
}

export function describeRemark(pipelineFinding: Remark): string {
  return `At ${pipelineFinding.place.join('.')}: ${textOf(pipelineFinding)}`;
}

const COUNTS = ['messages', 'duplicates', 'empty', 'quarantined', 'late', 'repeats', 'rowsRead'] as const;

/** What one run of ingest, promotion or upkeep did, and what it has to tell the user. */
export class Report {
  /** Events or files that were read and stored. */
  messages = 0;
  duplicates = 0;
  empty = 0;
  quarantined = 0;
  late = 0;
  /** Records that `silver.unique` left out. `duplicates` counts redelivered events and files instead. */
  repeats = 0;
  /** Records that ingest read, or rows that promotion read from bronze. */
  rowsRead = 0;
  /** When the batch's oldest event was enqueued, in milliseconds since 1970. */
  oldestEnqueuedAt: number | undefined;
  /** The time before which a row is late in every partition, in milliseconds. */
  watermark: number | undefined;
  /** Set when a hub holds events that are newer than the last one stored: how many, and how many bronze has. */
  hub: { unstored: number; stored: number } | undefined;
  /** Rows written, by table. */
  readonly rows = new Map<string, number>();
  /** New problems, by the table that has them. */
  readonly problems = new Map<string, number>();
  readonly gaps: Gap[] = [];
  readonly newColumns: string[] = [];
  /** The sentences of `notify`: things to know that are no failure. */
  readonly notices = new Set<string>();
  /** The findings about the pipeline's file, keyed by their description so that each is told once. */
  readonly remarks = new Map<string, Remark>();
  /** The sentences of `wait`, by the table that cannot go on yet. */
  readonly waits = new Map<string, string>();
  /** The sentences of `fail`: what failed while the rest went on. */
  readonly failures = new Set<string>();
  /** The finding that each of those sentences was made from. */
  readonly #findings = new Map<string, Finding>();

  get noticeFindings(): Finding[] {
    return this.#findingsOf(this.notices);
  }

  get waitFindings(): Finding[] {
    return this.#findingsOf(this.waits.values());
  }

  get failureFindings(): Finding[] {
    return this.#findingsOf(this.failures);
  }

  addRows(table: string, count: number): void {
    this.rows.set(table, (this.rows.get(table) ?? 0) + count);
  }

  addProblems(table: string, count: number): void {
    if (count > 0) this.problems.set(table, (this.problems.get(table) ?? 0) + count);
  }

  notify(finding: Finding): void {
    this.notices.add(this.#keep(finding));
  }

  /** Takes back a notice, such as one that a fuller one replaces. */
  withdraw(finding: Finding): void {
    this.notices.delete(sentenceOf(finding));
  }

  wait(finding: Finding & { table: string }): void {
    this.waits.set(finding.table, this.#keep(finding));
  }

  endWait(table: string): void {
    this.waits.delete(table);
  }

  fail(finding: Finding): void {
    this.failures.add(this.#keep(finding));
  }

  remark(pipelineFinding: Remark): void {
    this.remarks.set(describeRemark(pipelineFinding), pipelineFinding);
  }

  /** Adds another report's counts and findings to this one. */
  include(other: Report): void {
    for (const count of COUNTS) this[count] += other[count];
    for (const [table, count] of other.problems) this.addProblems(table, count);
    this.watermark = other.watermark ?? this.watermark;
    for (const [table, count] of other.rows) this.addRows(table, count);
    for (const gap of other.gaps) this.gaps.push(gap);
    this.newColumns.push(...other.newColumns);
    for (const notice of other.notices) this.notices.add(notice);
    for (const pipelineFinding of other.remarks.values()) this.remark(pipelineFinding);
    for (const [table, wait] of other.waits) this.waits.set(table, wait);
    for (const failure of other.failures) this.failures.add(failure);
    for (const [sentence, finding] of other.#findings) this.#findings.set(sentence, finding);
  }

  /** Remembers a finding, and returns its sentence. */
  #keep(finding: Finding): string {
    const sentence = sentenceOf(finding);
    this.#findings.set(sentence, finding);
    return sentence;
  }

  #findingsOf(sentences: Iterable<string>): Finding[] {
    return [...sentences].flatMap((sentence) => this.#findings.get(sentence) ?? []);
  }
}
