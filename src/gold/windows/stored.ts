import type { Column } from '../../delta/columns';
import { FILE_NUMBER, inGroups, type Rows, scan } from '../../delta/files/scan';
import { discardStaged, stage } from '../../delta/files/stage';
import type { Add } from '../../delta/log/actions';
import type { TableVersion } from '../../delta/snapshot';
import { rowCount } from '../../delta/statistics/file-statistics';
import { minMaxRangeOf, overlapsAny } from '../../delta/statistics/skipping';
import {
  joinSpans,
  mayHoldTimes,
  NARROW_MS,
  type TimeSpan,
  withSpansOf,
  withTimeSpans,
} from '../../delta/statistics/time-spans';
import type { DeltaTable } from '../../delta/table';
import type { Session } from '../../engine/session';
import { identifier, sortKey } from '../../engine/sql';
import type { StagedFiles } from '../../follow/derived-table';
import { gatherRows } from '../../follow/gather';
import { filesWithWindows } from '../../follow/problems';
import type { Step } from '../../follow/step';
import { type CalculatedWindows, END, groupText, START } from './aggregate';
import type { WindowShape } from './shapes';

/** A key in a session table's state: an upper bound on the length of its sessions, in milliseconds. */
export const LONGEST_SESSION = 'longest';

/** Some of the stored windows. */
export interface WindowSelection {
  /** The spans of their units. */
  spans: readonly TimeSpan[];
  /** The clause after `FROM … stored` that keeps them. */
  filter: string;
}

/** A window table's rows during one step, and the problems of their measures. */
export class StoredWindows {
  readonly #session: Session;
  readonly #step: Step;
  readonly #table: DeltaTable;
  readonly #before: TableVersion;
  readonly #shape: WindowShape;
  /** The files with the windows that have not been replaced. */
  #kept: readonly Add[];
  readonly #added: Add[] = [];
  #changedRows = 0;

  constructor(session: Session, step: Step, table: DeltaTable, before: TableVersion, shape: WindowShape) {
    this.#session = session;
    this.#step = step;
    this.#table = table;
    this.#before = before;
    this.#shape = shape;
    this.#kept = before.files;
  }

  /** A query for the rows of the files that may hold windows of some units. Undefined if there is no such file. */
  async rowsNear(spans: readonly TimeSpan[]): Promise<string | undefined> {
    const near = this.#filesNear(spans);
    return near.files.length > 0 ? (await gatherRows(this.#session, this.#table, near, {})).sql : undefined;
  }

  /**
   * Puts calculated windows in the place of some stored ones. Only those that differ are written, and to files of their
   * own, so that later steps can leave the older windows alone.
   */
  async replace(
    old: WindowSelection,
    { windows, problems }: CalculatedWindows,
    groups: readonly Column[],
  ): Promise<void> {
    const session = this.#session;
    const { spans } = old;
    const compared: string[] = [];
    let removedCount = 0;
    const near = this.#filesNear(spans).files;
    for (const files of near.length > 0 ? inGroups(near) : []) {
      const removal = await session.freeingFiles(() => this.#removeChanged(files, old, windows));
      compared.push(`FROM ${removal.compared}`);
      removedCount += removal.count;
    }
    const replaced = compared.join(' UNION ALL ');
    await this.#replaceProblems(problems, groups, replaced);

    const changed = `FROM (${windows.sql}) WHERE ${wholeRow(windows)} NOT IN (SELECT _silt_row FROM (${replaced}))`;
    const files = await stage(session, this.#table, replaced ? { ...windows, sql: changed } : windows);
    const isWide = (spans.at(-1)?.from ?? 0) - (spans[0]?.to ?? 0) > NARROW_MS;
    this.#added.push(...(isWide ? files.map((file) => withTimeSpans(file, START, spans)) : files));
    this.#changedRows += Math.max(rowCount(files), removedCount);
  }

  /** All that the step has changed. */
  staged(columns: readonly Column[]): StagedFiles {
    const [before, kept] = [new Set(this.#before.files), new Set(this.#kept)];
    return {
      columns,
      partitionColumns: [],
      adds: [...this.#kept.filter((file) => !before.has(file)), ...this.#added],
      removes: this.#before.files.filter((file) => !kept.has(file)),
      rows: this.#changedRows,
    };
  }

  /**
   * Rewrites those of some files in which an old window is not among the new ones. Gives a temporary table of the old
   * windows, and how many of them went. No two windows are equal, so this takes half the work of `stageChanges`.
   */
  async #removeChanged(
    files: readonly Add[],
    old: WindowSelection,
    windows: Rows,
  ): Promise<{ compared: string; count: number }> {
    const session = this.#session;
    const row = wholeRow(windows);
    const stored = await scan(session, this.#table, { ...this.#before, files }, true);
    const compared = await session.materialize(
      `SELECT *, ${row} AS _silt_row, _silt_row NOT IN (SELECT ${row} FROM (${windows.sql})) AS _silt_goes
       FROM (SELECT stored.* FROM (${stored.sql}) stored ${old.filter})`,
    );
    const found = await session.rows<{ file: number; count: number }>(
      `SELECT ${FILE_NUMBER}::INTEGER AS file, count(*)::DOUBLE AS count FROM ${compared} WHERE _silt_goes GROUP BY 1`,
    );
    const removes = found.map(({ file }) => files[file] as Add);
    const count = found.reduce((sum, inFile) => sum + inFile.count, 0);
    if (count === 0) return { compared, count };

    const others = `FROM (${stored.sql}) WHERE ${FILE_NUMBER} IN (${found.map(({ file }) => file)})
      AND ${row} NOT IN (SELECT _silt_row FROM ${compared} WHERE _silt_goes)`;
    const isEmptied = found.every((inFile, index) => inFile.count === rowCount([removes[index] as Add]));
    const copies = isEmptied ? [] : await stage(session, this.#table, { ...windows, sql: others });
    this.#kept = [
      ...this.#kept.filter((file) => !removes.includes(file)),
      ...copies.map((file) => withSpansOf(file, removes, [START])),
    ];
    // Files that this step has staged will never be committed.
    const superseded = removes.filter((file) => !this.#before.files.includes(file));
    await discardStaged(this.#table, superseded);
    return { compared, count };
  }

  /** `replaced` is a query for the stored windows that are replaced, or empty if there are none. */
  async #replaceProblems(problems: string | undefined, groups: readonly Column[], replaced: string): Promise<void> {
    const step = this.#step;
    const recorded = replaced ? await step.readSideTable('problems') : undefined;
    const files = recorded ? filesWithWindows(recorded) : [];
    const removed: string[] = [];
    if (recorded && files.length > 0) {
      const rows = await gatherRows(this.#session, await step.sideTable('problems'), { ...recorded, files }, {});
      const windows = `SELECT window_start AS _silt_start, ${groupText(groups)} AS _silt_group FROM (${replaced})`;
      removed.push(
        `FROM (${rows.sql}) SEMI JOIN (${windows}) ON window_start = _silt_start AND window_group IS NOT DISTINCT FROM _silt_group`,
      );
    }
    await step.changeProblems(this.#session, { added: problems ? [problems] : [], removed });
  }

  /** The gold table, narrowed to the files that may hold windows of these units. */
  #filesNear(units: readonly TimeSpan[]): TableVersion {
    const { isSession } = this.#shape;
    const spans = joinSpans(isSession ? units : units.map(({ from }) => ({ from, to: from })));
    const longest = this.#step.state.get(LONGEST_SESSION);
    const starts =
      longest === undefined ? undefined : joinSpans(spans.map(({ from, to }) => ({ from: from - longest, to })));
    const isNear = (file: Add): boolean => {
      if (!isSession) return mayHoldTimes(file, START, spans);
      // One wrong clock can stretch a file's min/max range over decades, so its finer time spans are checked first.
      if (starts && !mayHoldTimes(file, START, starts)) return false;
      return overlapsAny({ from: minMaxRangeOf(file, START).from, to: minMaxRangeOf(file, END).to }, spans);
    };
    return { ...this.#before, files: this.#kept.filter(isNear) };
  }
}

/** SQL for one value that is equal for equal rows. */
function wholeRow({ columns }: Rows): string {
  return sortKey(columns.map(({ name }) => identifier(name)));
}
