import { type Finding, sentenceOf } from '../findings/finding';

/** A range of sequence numbers in a hub's partition whose events have not been stored. Both ends are included. */
export interface Gap {
  partition: string;
  first: number;
  last: number;
}

/** A finding about one part of a pipeline's file, such as a name that matches no field. */
export interface PipelineFinding {
  /** The keys that lead to that part, such as `['silver', 'drop']`. */
  configPath: readonly string[];
  /** The name that the finding is about, as the pipeline spells it. */
  name?: string;
  finding: Finding;
  /** False where the pipeline may well be right, as for a field that a sample lacks. */
  isMistake: boolean;
}

export function describePipelineFinding(pipelineFinding: PipelineFinding): string {
  return `At ${pipelineFinding.configPath.join('.')}: ${sentenceOf(pipelineFinding.finding)}`;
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
  /** The size of a batch of events, as they were sent. */
  bytes = 0;
  /** When the batch's oldest event was enqueued, in milliseconds since 1970. */
  oldestEnqueuedAt: number | undefined;
  /** The time before which a row is late in every partition, in milliseconds. */
  watermark: number | undefined;
  /** Set when a hub's partition holds events that are newer than the last one stored: how many, and how many bronze has. */
  hub: { unstored: number; stored: number } | undefined;
  /** Rows written, by table. */
  readonly rows = new Map<string, number>();
  /** New problems, by the table that has them. */
  readonly problems = new Map<string, number>();
  readonly gaps: Gap[] = [];
  readonly newColumns: string[] = [];
  /** The findings about the pipeline's file, keyed by their description so that each is told once. */
  readonly pipelineFindings = new Map<string, PipelineFinding>();
  /** Notices and failures are keyed by their sentence, so that each is told once. */
  readonly #notices = new Map<string, Finding>();
  readonly #failures = new Map<string, Finding>();
  /** By the table that waits. */
  readonly #waits = new Map<string, Finding>();

  /** The sentences of `notify`: things to know that are no failure. */
  get notices(): ReadonlySet<string> {
    return new Set(this.#notices.keys());
  }

  /** The sentences of `wait`, by the table that cannot go on yet. */
  get waits(): ReadonlyMap<string, string> {
    return new Map([...this.#waits].map(([table, wait]) => [table, sentenceOf(wait)]));
  }

  /** The sentences of `fail`: what failed while the rest went on. */
  get failures(): ReadonlySet<string> {
    return new Set(this.#failures.keys());
  }

  get noticeFindings(): Finding[] {
    return [...this.#notices.values()];
  }

  get waitFindings(): Finding[] {
    return [...this.#waits.values()];
  }

  get failureFindings(): Finding[] {
    return [...this.#failures.values()];
  }

  addRows(table: string, count: number): void {
    this.rows.set(table, (this.rows.get(table) ?? 0) + count);
  }

  addProblems(table: string, count: number): void {
    if (count > 0) this.problems.set(table, (this.problems.get(table) ?? 0) + count);
  }

  notify(finding: Finding): void {
    this.#notices.set(sentenceOf(finding), finding);
  }

  /** Takes back a notice, such as one that a fuller one replaces. */
  withdraw(finding: Finding): void {
    this.#notices.delete(sentenceOf(finding));
  }

  wait(finding: Finding & { table: string }): void {
    this.#waits.set(finding.table, finding);
  }

  endWait(table: string): void {
    this.#waits.delete(table);
  }

  fail(finding: Finding): void {
    this.#failures.set(sentenceOf(finding), finding);
  }

  addPipelineFinding(pipelineFinding: PipelineFinding): void {
    this.pipelineFindings.set(describePipelineFinding(pipelineFinding), pipelineFinding);
  }

  /** Adds another report's counts and findings to this one. */
  include(other: Report): void {
    for (const count of COUNTS) this[count] += other[count];
    for (const [table, count] of other.problems) this.addProblems(table, count);
    this.watermark = other.watermark ?? this.watermark;
    for (const [table, count] of other.rows) this.addRows(table, count);
    for (const gap of other.gaps) this.gaps.push(gap);
    this.newColumns.push(...other.newColumns);
    for (const [sentence, notice] of other.#notices) this.#notices.set(sentence, notice);
    for (const pipelineFinding of other.pipelineFindings.values()) this.addPipelineFinding(pipelineFinding);
    for (const [table, wait] of other.#waits) this.#waits.set(table, wait);
    for (const [sentence, failure] of other.#failures) this.#failures.set(sentence, failure);
  }
}
