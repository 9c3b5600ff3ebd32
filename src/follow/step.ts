import type { Rows } from '../delta/files/scan';
import { discard, upload } from '../delta/files/stage';
import type { TableVersion } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { writeParquet } from '../engine/parquet';
import { type Session, SqlError, withSession } from '../engine/session';
import { identifiers } from '../engine/sql';
import { messageOf } from '../errors';
import { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import type { Binding } from './binding';
import type { CompanionKind, Companions, Edits } from './companions';
import { fieldsElsewhere } from './elsewhere';
import { PROBLEM_COLUMNS, problemsFound } from './problems';
import { DefinitionError, Expressions, oneLine } from './sql/expressions';

/** The table that a step works for. */
export interface Stepping {
  destination: Destination;
  target: DeltaTable;
  place: readonly string[];
  companions: Companions;
  /** The table starts from nothing, whatever it and its companions now hold. */
  isFresh: boolean;
  state: ReadonlyMap<string, number>;
  binding(): Binding;
  /** How many rows of its source the step takes in, if that is known. */
  newRows?: number;
  /** What to blame if a statement fails whatever is left out. */
  subject?: string;
}

/** All that one piece of work on a table gathers besides its rows. It counts only if the table's commit lands. */
export class Step {
  readonly report: Report = new Report();
  readonly binding: Binding;
  /** The follower's own numbers, which are committed with the rows. */
  readonly state: Map<string, number>;
  readonly edits: Edits = {};
  readonly #stepping: Stepping;
  readonly #isCareful: boolean;

  private constructor(stepping: Stepping, isCareful: boolean) {
    this.binding = stepping.binding();
    this.state = new Map(stepping.state);
    this.#stepping = stepping;
    this.#isCareful = isCareful;
  }

  /** If a value makes a statement fail, the work is done again in the slow way that singles it out. */
  static async take<T>(stepping: Stepping, work: (step: Step) => Promise<T>): Promise<{ step: Step; result: T }> {
    let failure: SqlError | undefined;
    for (const isCareful of [false, true]) {
      const step = new Step(stepping, isCareful);
      try {
        return { step, result: await work(step) };
      } catch (error) {
        if (!(error instanceof SqlError)) throw error;
        failure ??= error;
      }
    }
    const { target, subject = 'its SQL' } = stepping;
    throw new DefinitionError(
      target.name,
      `${subject} failed. ${oneLine(messageOf(failure))} Correct it in the pipeline.`,
    );
  }

  get newRows(): number {
    return this.#stepping.newRows ?? 0;
  }

  get isCareful(): boolean {
    return this.#isCareful;
  }

  /** Runs an action in a session of its own, and then records the problems that its expressions met. */
  async calculate<T>(action: (sql: Expressions) => Promise<T>): Promise<T> {
    const { destination, target, place } = this.#stepping;
    const { optional = {}, bronze } = destination.pipeline.definition;
    const { binding, report, isCareful } = this;
    const setting = {
      table: target.name,
      place,
      isTrial: destination.pipeline.trial !== undefined,
      optional,
      keepsText: bronze?.allText === true,
      isCareful,
      binding,
      report,
      elsewhere: await fieldsElsewhere(destination),
    };
    return withSession(async (session) => {
      const sql = new Expressions(session, setting);
      const result = await action(sql);
      await this.runChecks(sql);
      return result;
    });
  }

  /** Records the problems that expressions have met so far, while the files of their rows are at hand. */
  async runChecks(sql: Expressions): Promise<void> {
    const checks = sql.takeChecks();
    if (checks.length > 0) await this.addProblems(sql.session, problemsFound(checks));
  }

  /** Gives how many rows the query has. */
  async addProblems(session: Session, query: string): Promise<number> {
    const count = await this.append(session, 'problems', { sql: query, columns: PROBLEM_COLUMNS });
    this.countFresh(count);
    return count;
  }

  /** A negative count is for problems that were known before. */
  countFresh(count: number): void {
    const edit = this.edits.problems;
    if (!edit) return;
    edit.fresh = Math.max(0, (edit.fresh ?? 0) + count);
  }

  withdraw(windows: readonly string[]): void {
    if (windows.length === 0) return;
    const { adds = [], withdrawn = [], fresh } = this.edits.problems ?? {};
    this.edits.problems = { adds, fresh, withdrawn: [...withdrawn, ...windows] };
  }

  /** Stages rows for a companion, which comes to exist only with its first. Gives how many they are. */
  async append(session: Session, kind: CompanionKind, { sql, columns }: Rows): Promise<number> {
    const names = identifiers(columns.map(({ name }) => name));
    const files = await writeParquet(session, `SELECT ${names} FROM (${sql})`, columns.length);
    if (files.every(({ rows }) => rows === 0)) return 0;
    const adds = await upload(await this.#stepping.companions.table(kind), files, columns);
    const earlier = this.edits[kind];
    this.edits[kind] = { ...earlier, adds: [...(earlier?.adds ?? []), ...adds] };
    return rowCount(adds);
  }

  /** What a companion held before this step. Undefined if nothing. */
  async companion(kind: CompanionKind): Promise<TableVersion | undefined> {
    const { companions, isFresh } = this.#stepping;
    return isFresh || !(await companions.has(kind)) ? undefined : companions.settled(kind);
  }

  companionTable(kind: CompanionKind): Promise<DeltaTable> {
    return this.#stepping.companions.table(kind);
  }

  /** For a step whose commit did not land. */
  async discardEdits(): Promise<void> {
    for (const [kind, { adds }] of Object.entries(this.edits))
      await discard(await this.companionTable(kind as CompanionKind), adds);
  }

  /** For a step whose commit has landed. */
  conclude(report: Report): void {
    const { name } = this.#stepping.target;
    this.report.addProblems(name, this.edits.problems?.fresh ?? 0);
    report.include(this.report);
  }
}
