import { type Column, findColumn } from '../../delta/columns';
import { filesMatchingJoin, inGroups, type Rows, scan } from '../../delta/files/scan';
import { stage } from '../../delta/files/stage';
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
import { SqlError } from '../../engine/session';
import { identifier } from '../../engine/sql';
import { flatInput } from '../../follow/conform';
import type { StagedFiles } from '../../follow/derived-table';
import { converted } from '../../follow/fields/convert';
import { findField } from '../../follow/fields/field';
import type { Increment } from '../../follow/increment';
import { filesWithWindows, WINDOW_ID } from '../../follow/problems';
import type { Expressions } from '../../follow/sql/expressions';
import type { Measure } from '../../follow/sql/results';
import type { Step } from '../../follow/step';
import { sameColumns } from '../../follow/target-state';
import { REPLACED_AT } from '../../lake/replace';
import { longestSessionSoFar } from '../../migration/sessions';
import type { WindowDefinition } from '../../pipeline/definition';
import { SYSTEM_COLUMN_NAMES } from '../../schema/columns';
import { cleanName } from '../../schema/names';
import { parseDuration } from '../../text';
import type { GoldTable } from '../gold-table';
import {
  aggregated,
  aggregatedIsolatingFailures,
  END,
  groupText,
  START,
  type WindowInput,
  windowColumns,
} from './aggregate';
import { filesInSpans, findLateAndUntimed, sliceUnits, withTime } from './input';
import { groupKey, type WindowShape, windowShape } from './shapes';
import { TIME } from './watermark';

/** The units (see `WindowShape`) that new rows touch: as a temporary table, and as time spans in ascending order. */
interface TouchedUnits {
  table: string;
  units: TimeSpan[];
}

/** A key in a session table's state: an upper bound on the length of its sessions, in milliseconds. */
const LONGEST_SESSION = 'longest';

/**
 * One step of a window table:
 * 1. Find the units that the new rows touch. A unit is a window, or a run of sessions.
 * 2. Recompute those units from all their source rows, a slice at a time.
 * 3. Remove the gold files that held them, and copy the other windows of those files.
 */
export class WindowUpdate {
  readonly #sql: Expressions;
  readonly #step: Step;
  readonly #gold: GoldTable;
  readonly #window: WindowDefinition;
  readonly #increment: Increment;
  readonly #current: TableVersion;
  readonly #shape: WindowShape;

  constructor(sql: Expressions, step: Step, gold: GoldTable, increment: Increment, current: TableVersion) {
    this.#sql = sql;
    this.#step = step;
    this.#gold = gold;
    this.#window = gold.definition.window as WindowDefinition;
    this.#increment = increment;
    this.#current = current;
    this.#shape = windowShape(this.#window, Object.keys(gold.definition.groupBy ?? {}).map(cleanName));
  }

  async run(lateTable: DeltaTable | undefined): Promise<StagedFiles> {
    const { session } = this.#sql;
    const { source } = this.#increment;
    const late = lateTable && (await this.#lateTableVersion(lateTable));
    const { columns, parts } = await this.#readNewRows(lateTable === undefined);
    const { table, units } = await this.#mergeTouchedUnits(parts);

    const filesOf = (files: readonly Add[], first: number, end: number): Add[] =>
      filesInSpans(files, source.columns, this.#window.time, units.slice(first, end));
    const whole = { first: 0, end: units.length, files: filesOf(source.files, 0, units.length) };
    const recomputed: Add[] = [];
    for (const { first, end, files } of sliceUnits(whole, filesOf)) {
      const slice = {
        table: `(FROM ${table} WHERE _silt_unit >= ${first} AND _silt_unit < ${end})`,
        units: units.slice(first, end),
      };
      await session.freeingFiles(async () => {
        const input = await this.#sql.unchecked(() => this.#read(files));
        if (lateTable && late) input.rows = await this.#withoutLate(input.rows, lateTable, late, slice.units);
        recomputed.push(...(await this.#stageWindows(input, slice)));
      });
    }

    const { copied, removes } = await this.#copyUntouchedWindows({ table, units }, columns);
    this.#recordLongestSession(units);
    return { columns, partitionColumns: [], adds: [...copied, ...recomputed], removes, rows: rowCount(recomputed) };
  }

  /** If the late table was rebuilt, other rows may now be late, so the windows must be rebuilt too. */
  async #lateTableVersion(table: DeltaTable): Promise<TableVersion> {
    const { state, binding } = this.#step;
    const snapshot = await table.refresh();
    const replacedAt = snapshot.txn(REPLACED_AT) ?? 0;
    if ((state.get('judged') ?? replacedAt) !== replacedAt) binding.requireRebuild('its late rows were judged anew');
    state.set('judged', replacedAt);
    return snapshot.freeze();
  }

  /** Reads source files, applies `where`, and adds each row's event time and group keys. */
  async #read(files: readonly Add[]): Promise<WindowInput> {
    const sql = this.#sql;
    const { where, groupBy = {}, measures: expressions = {} } = this.#gold.definition;
    const input = flatInput(await scan(sql.session, this.#gold.source, { ...this.#increment.source, files }));
    const timed = await withTime(sql, await sql.filter(input, where), this.#window);
    const groups = await sql.compute(timed, 'groupBy', groupBy);
    const keys = groups.columns.map((group, index) => `, ${group.sql} AS ${groupKey(index)}`).join('');
    const rows = { columns: timed.columns, sql: `SELECT * ${keys} FROM (${groups.rows.sql})` };
    const measures: Measure[] = [];
    for (const [name, expression] of Object.entries(expressions))
      measures.push(await sql.measure(rows, name, expression));
    return { rows, groups: groups.columns.map((group) => group.column), measures };
  }

  /** Records the new rows' problems. Gives the table's columns, and queries for the units that those rows touch. */
  async #readNewRows(countsLateRows: boolean): Promise<{ columns: readonly Column[]; parts: string[] }> {
    const { session } = this.#sql;
    let { columns } = this.#current;
    const parts: string[] = [];
    for (const files of inGroups(this.#increment.files)) {
      await session.freeingFiles(async () => {
        const input = await this.#read(files);
        const wanted = windowColumns(input);
        if (columns.length > 0 && !sameColumns(columns, wanted))
          this.#step.binding.requireRebuild('the type of a column has changed');
        columns = wanted;

        const found = countsLateRows
          ? await findLateAndUntimed(session, input.rows, this.#window, this.#step)
          : undefined;
        // Most batches have a time in every row, and are spared the search for those that do not.
        if (found?.untimed === 0) this.#sql.skipChecks('window');
        await this.#step.runChecks(this.#sql);
        const units = this.#shape.units(`FROM (${input.rows.sql}) WHERE ${TIME} IS NOT NULL`);
        parts.push(`FROM ${await session.materialize(units)}`);
      });
    }
    return { columns, parts };
  }

  /** Combines the units of all batches. Session units also grow to cover the stored sessions that they touch. */
  async #mergeTouchedUnits(parts: readonly string[]): Promise<TouchedUnits> {
    let touched = await this.#numberUnits(this.#shape.mergeUnits(parts.join(' UNION ALL ')));
    // Repeats until nothing grows. Stored sessions can overlap if a step read ahead of its recorded position, so
    // covering one session can reach another.
    let mayGrow = this.#shape.isSession && this.#current.files.length > 0;
    while (mayGrow) {
      const stored = await scan(this.#sql.session, this.#gold.target, this.#storedFilesNear(touched.units));
      const grown = await this.#numberUnits(
        this.#shape.mergeUnits(`SELECT * EXCLUDE (_silt_unit) FROM ${touched.table}`, stored.sql),
      );
      mayGrow = JSON.stringify(grown.units) !== JSON.stringify(touched.units);
      touched = grown;
    }
    return touched;
  }

  async #numberUnits(units: string): Promise<TouchedUnits> {
    const { session } = this.#sql;
    const table = await session.materialize(
      `SELECT *, row_number() OVER (ORDER BY _silt_from, _silt_to) - 1 AS _silt_unit FROM (${units})`,
    );
    const spans = `SELECT floor(_silt_from / 1000) AS "from", ceil(_silt_to / 1000) AS "to" FROM ${table} ORDER BY _silt_unit`;
    return { table, units: await session.rows(spans) };
  }

  /** Aggregates some units and stages their windows. Their new problems replace those recorded before. */
  async #stageWindows(input: WindowInput, { table, units }: TouchedUnits): Promise<Add[]> {
    const { session } = this.#sql;
    const from = this.#shape.assignWindows(`FROM (${input.rows.sql}) WHERE ${TIME} IS NOT NULL`, `FROM ${table}`);
    const earlier = await this.#earlierProblems(input, from);
    let files: Add[];
    let found = 0;
    try {
      files = await stage(session, this.#gold.target, aggregated(input, from));
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
      const { windows, problems } = await aggregatedIsolatingFailures(session, input, from);
      files = await stage(session, this.#gold.target, windows);
      found = await this.#step.addProblems(session, problems);
    }
    this.#step.countNewProblems(-Math.min(found, earlier.length));
    this.#step.withdrawWindowProblems([...new Set(earlier)]);
    const isWide = (units.at(-1)?.from ?? 0) - (units[0]?.to ?? 0) > NARROW_MS;
    return isWide ? files.map((file) => withTimeSpans(file, START, units)) : files;
  }

  /**
   * The window ID of each recorded problem whose window is about to be recomputed. A session may have grown since, so
   * windows match by containment.
   */
  async #earlierProblems({ groups }: WindowInput, from: string): Promise<string[]> {
    const { session } = this.#sql;
    const problems = await this.#step.readSideTable('problems');
    const files = problems ? filesWithWindows(problems) : [];
    if (!problems || files.length === 0) return [];
    const recorded = await scan(session, await this.#step.sideTable('problems'), { ...problems, files });
    const keys = groups.map(({ name }, index) => `, ${groupKey(index)} AS ${identifier(name)}`).join('');
    const windows = `SELECT _silt_start, _silt_end, ${groupText(groups)} AS _silt_group FROM (SELECT DISTINCT _silt_start, _silt_end ${keys} FROM (${from}))`;
    const rows = await session.rows<{ id: string }>(
      `SELECT ${WINDOW_ID} AS id FROM (${recorded.sql}) SEMI JOIN (${windows})
       ON window_group IS NOT DISTINCT FROM _silt_group AND epoch_us(window_start) >= _silt_start AND epoch_us(window_end) <= _silt_end`,
    );
    return rows.map(({ id }) => id);
  }

  /**
   * Finds the files to remove. Their untouched windows are copied to separate files, which later steps can leave alone.
   */
  async #copyUntouchedWindows(
    { table, units }: TouchedUnits,
    columns: readonly Column[],
  ): Promise<{ copied: Add[]; removes: Add[] }> {
    const { session } = this.#sql;
    const { target } = this.#gold;
    const filterStored = (belong: boolean): string => this.#shape.filterStored(`FROM ${table}`, belong);
    const removes = await filesMatchingJoin(session, target, this.#storedFilesNear(units), filterStored(true));
    const copied: Add[] = [];
    for (const files of removes.length > 0 ? inGroups(removes) : []) {
      const stored = await scan(session, target, { ...this.#current, files });
      const staged = await stage(session, target, {
        columns,
        sql: `FROM (${stored.sql}) stored ${filterStored(false)}`,
      });
      copied.push(...staged.map((file) => withSpansOf(file, files, [START])));
    }
    return { copied, removes };
  }

  /** The gold table, narrowed to the files that may hold windows of these units. */
  #storedFilesNear(units: readonly TimeSpan[]): TableVersion {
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
    return { ...this.#current, files: this.#current.files.filter(isNear) };
  }

  /** Adds one gap, since a session with rows from beyond the recorded position may end that long after its unit. */
  #recordLongestSession(units: readonly TimeSpan[]): void {
    const { state } = this.#step;
    const gap = parseDuration(this.#window.gap ?? '');
    const before = longestSessionSoFar(state.get(LONGEST_SESSION), this.#current.files.length > 0);
    if (gap === undefined || before === undefined) return;
    const longest = units.reduce((most, { from, to }) => Math.max(most, to - from + gap), before);
    state.set(LONGEST_SESSION, longest);
  }

  /**
   * Leaves out the rows that are in the late table. Rows with the same message and event time are all late or all on
   * time, so Silt's own columns and the time are enough to match them.
   */
  async #withoutLate(rows: Rows, table: DeltaTable, late: TableVersion, units: readonly TimeSpan[]): Promise<Rows> {
    const sql = this.#sql;
    const files = filesInSpans(late.files, late.columns, this.#window.time, units);
    if (files.length === 0) return rows;
    const lateRows = await scan(sql.session, table, { ...late, files });
    const time = converted(findField(late.columns, this.#window.time)?.members ?? [], 'timestamp');
    const diverted = `SELECT *, epoch_us(${time}) AS ${TIME} FROM (${lateRows.sql})`;
    const own = SYSTEM_COLUMN_NAMES.filter((name) => findColumn(rows.columns, name) && name !== '_overflow');
    const same = own.map((name) =>
      findColumn(late.columns, name) ? `r.${name} IS NOT DISTINCT FROM l.${name}` : `r.${name} IS NULL`,
    );
    const match = [`r.${TIME} = l.${TIME}`, ...same].join(' AND ');
    return { ...rows, sql: `SELECT * FROM (${rows.sql}) r ANTI JOIN (${diverted}) l ON ${match}` };
  }
}
