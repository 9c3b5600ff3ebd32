import type { Add } from '../../delta/actions';
import { type Column, column, findColumn } from '../../delta/columns';
import { inGroups, type Rows, scan } from '../../delta/scan';
import { isBefore, mayOverlap, spanOf } from '../../delta/skipping';
import type { TableVersion } from '../../delta/snapshot';
import { stage } from '../../delta/stage';
import { rowCount } from '../../delta/statistics';
import type { DeltaTable } from '../../delta/table';
import { identifier } from '../../engine/sql';
import { prepareInput } from '../../follow/conform';
import { Expressions } from '../../follow/expressions';
import { type Current, type Follower, positionId, sameColumns, type Update } from '../../follow/follow';
import type { Increment } from '../../follow/increment';
import { selectList } from '../../follow/projection';
import { rowFollower } from '../../follow/row-table';
import { REPLACED_AT } from '../../lake/replace';
import type { Report } from '../../lake/report';
import type { WindowDefinition } from '../../pipeline/definition';
import { OWN_NAMES } from '../../schema/columns';
import { cleanName } from '../../schema/names';
import { filesWith, type GoldTable, SMALL_FILES } from '../gold-table';
import { filesAt, judgeRows, sliced, spansOf, type Unit, withTime } from './input';
import { groupKey, type WindowShape, windowShape } from './shapes';
import { TIME } from './watermark';

const [START, END] = [column('window_start', 'timestamp'), column('window_end', 'timestamp')];

/**
 * Windows are never added to: those that new rows touch are calculated again from the source, so any aggregate is exact.
 * Where late rows are diverted, the late table's commit decides which they are, and the windows follow it.
 */
export function windowFollowers(gold: GoldTable, window: WindowDefinition, lateTable: DeltaTable): Follower[] {
  const late = window.late === 'divert' ? lateTable : undefined;
  const windows: Follower = {
    ...gold,
    configuration: SMALL_FILES,
    derive: (increment, current, report) =>
      Expressions.within(gold.target.name, gold.optional, (sql) =>
        new WindowUpdate(sql, gold, window, increment, current).make(late, report),
      ),
  };
  if (!late) return [windows];
  const diverted = rowFollower({
    ...gold,
    target: late,
    async shape(sql, rows, step) {
      if (!findColumn(rows.columns, '_ingested_at'))
        throw sql.error("diverting late rows needs Silt's own columns. Do not drop them.");
      const timed = withTime(sql, sql.filter(rows, gold.definition.where), window.time);
      return { columns: rows.columns, sql: await judgeRows(sql, timed, gold, window, step) };
    },
  });
  return [diverted, { ...windows, limit: async () => (await late.refresh()).txn(positionId(gold.source)) ?? -1 }];
}

class WindowUpdate {
  readonly #sql: Expressions;
  readonly #gold: GoldTable;
  readonly #window: WindowDefinition;
  readonly #increment: Increment;
  readonly #current: Current;
  readonly #shape: WindowShape;

  constructor(sql: Expressions, gold: GoldTable, window: WindowDefinition, increment: Increment, current: Current) {
    this.#sql = sql;
    this.#gold = gold;
    this.#window = window;
    this.#increment = increment;
    this.#current = current;
    this.#shape = windowShape(window, Object.keys(gold.definition.groupBy ?? {}).map(cleanName));
  }

  async make(lateTable: DeltaTable | undefined, report: Report): Promise<Update | undefined> {
    const { session } = this.#sql;
    const { source, restart } = this.#increment;
    const state = new Map(this.#current.state);
    const { columns } = await this.#calculate(await this.#read([]), undefined);
    const lateSnapshot = await lateTable?.refresh();
    const [late, judgedAt] = [lateSnapshot?.freeze(), lateSnapshot?.txn(REPLACED_AT) ?? 0];
    // A type has changed, or the late rows were judged anew.
    if (!restart && (!sameColumns(columns, this.#current.columns) || state.get('judged') !== judgedAt))
      return undefined;
    state.set('judged', judgedAt);

    const { table, units } = await this.#touchedUnits(lateTable ? undefined : { state, report });
    const filesOf = (files: readonly Add[], first: number, end: number): Add[] =>
      filesAt(files, source.columns, this.#window.time, units.slice(first, end));
    const fresh: Add[] = [];
    for (const { first, end, files } of sliced(
      { first: 0, end: units.length, files: filesOf(source.files, 0, units.length) },
      filesOf,
    )) {
      await session.freeingFiles(async () => {
        let rows = await this.#read(files);
        if (lateTable && late) rows = await this.#withoutLate(rows, lateTable, late, units.slice(first, end));
        const windows = await this.#calculate(
          rows,
          `SELECT * FROM ${table} WHERE _silt_unit >= ${first} AND _silt_unit < ${end}`,
        );
        fresh.push(...(await stage(session, this.#gold.target, windows)));
      });
    }

    // Untouched windows move to files of their own, which later updates then leave alone.
    const among = (belong: boolean): string => this.#shape.among(`FROM ${table}`, belong);
    const removes = await filesWith(session, this.#gold.target, this.#storedNear(units), among(true));
    const carried: Add[] = [];
    for (const files of removes.length > 0 ? inGroups(removes) : []) {
      const stored = await scan(session, this.#gold.target, { ...this.#current, files });
      carried.push(
        ...(await stage(session, this.#gold.target, { columns, sql: `FROM (${stored.sql}) stored ${among(false)}` })),
      );
    }
    return { columns, partitionColumns: [], adds: [...carried, ...fresh], removes, state, rows: rowCount(fresh) };
  }

  /** Some of the source's rows, filtered, with their time and their group's keys. */
  async #read(files: readonly Add[]): Promise<Rows & { groups: Column[] }> {
    const sql = this.#sql;
    const { where, groupBy = {} } = this.#gold.definition;
    const input = await prepareInput(
      sql.session,
      await scan(sql.session, this.#gold.source, { ...this.#increment.source, files }),
    );
    const rows = withTime(sql, sql.scope(sql.filter(input, where)), this.#window.time);
    const groups = await sql.compute(rows, 'groupBy', groupBy);
    const keys = groups.map((group, index) => `, ${group.sql} AS ${groupKey(index)}`).join('');
    return {
      columns: rows.columns,
      groups: groups.map((group) => group.column),
      sql: `SELECT * ${keys} FROM (${rows.sql})`,
    };
  }

  async #calculate(rows: Rows & { groups: Column[] }, units: string | undefined): Promise<Rows> {
    const measures = await this.#sql.compute(rows, 'measures', this.#gold.definition.measures ?? {}, true);
    const grouping = ['_silt_start', '_silt_end', ...rows.groups.map((_, index) => groupKey(index))];
    const columns = [
      { column: START, sql: 'make_timestamptz(_silt_start)' },
      { column: END, sql: 'make_timestamptz(_silt_end)' },
      ...rows.groups.map((group, index) => ({ column: group, sql: groupKey(index) })),
      ...measures,
    ];
    const from = this.#shape.windowed(`FROM (${rows.sql}) WHERE ${TIME} IS NOT NULL`, units ?? '');
    const sql = `SELECT ${selectList(columns)} FROM (${from}) GROUP BY ${grouping} ORDER BY ${grouping}`;
    return { columns: columns.map((projected) => projected.column), sql };
  }

  /** The units that the new rows touch, in the order of time, and a table of them. */
  async #touchedUnits(
    judging: { state: Map<string, number>; report: Report } | undefined,
  ): Promise<{ table: string; units: Unit[] }> {
    const { session } = this.#sql;
    const parts: string[] = [];
    for (const files of inGroups(this.#increment.files)) {
      await session.freeingFiles(async () => {
        const rows = await this.#read(files);
        if (judging) await judgeRows(this.#sql, rows, this.#gold, this.#window, judging);
        parts.push(
          `FROM ${await session.materialize(this.#shape.units(`FROM (${rows.sql}) WHERE ${TIME} IS NOT NULL`))}`,
        );
      });
    }
    let table = await this.#numbered(this.#shape.united(parts.join(' UNION ALL ')));
    let units = await this.#unitsIn(table);
    // Sessions that were calculated from rows ahead of the position may overlap, so one that is taken in can reach another.
    for (let before = ''; this.#shape.merges && this.#current.files.length > 0 && before !== JSON.stringify(units); ) {
      before = JSON.stringify(units);
      const stored = await scan(session, this.#gold.target, this.#storedNear(units));
      table = await this.#numbered(this.#shape.united(`SELECT * EXCLUDE (_silt_unit) FROM ${table}`, stored.sql));
      units = await this.#unitsIn(table);
    }
    return { table, units };
  }

  #numbered(units: string): Promise<string> {
    return this.#sql.session.materialize(
      `SELECT *, row_number() OVER (ORDER BY _silt_from, _silt_to) - 1 AS _silt_unit FROM (${units})`,
    );
  }

  #unitsIn(table: string): Promise<Unit[]> {
    return this.#sql.session.rows(
      `SELECT floor(_silt_from / 1000) AS "from", ceil(_silt_to / 1000) AS "to" FROM ${table} ORDER BY _silt_unit`,
    );
  }

  /** The table's files that may have windows of some units. */
  #storedNear(units: readonly Unit[]): TableVersion {
    const spans = spansOf(units);
    const starts = units.map(({ from }) => ({ from, to: from }));
    const isNear = (file: Add): boolean => {
      if (!this.#shape.merges) return mayOverlap(file, START, starts);
      const [{ from }, { to }] = [spanOf(file, START), spanOf(file, END)];
      return spans.some((span) => !isBefore(span.to, from) && !isBefore(to, span.from));
    };
    return { ...this.#current, files: this.#current.files.filter(isNear) };
  }

  /** Rows of one message that have one time are late together, so Silt's own columns and the time identify them. */
  async #withoutLate<T extends Rows>(
    rows: T,
    table: DeltaTable,
    late: TableVersion,
    units: readonly Unit[],
  ): Promise<T> {
    const files = filesAt(late.files, late.columns, this.#window.time, units);
    if (files.length === 0) return rows;
    const diverted = withTime(this.#sql, await scan(this.#sql.session, table, { ...late, files }), this.#window.time);
    const own = OWN_NAMES.filter((name) => findColumn(rows.columns, name) && name !== '_overflow');
    const same = [TIME, ...own].map((name) =>
      name === TIME || findColumn(late.columns, name)
        ? `r.${identifier(name)} IS NOT DISTINCT FROM l.${identifier(name)}`
        : `r.${name} IS NULL`,
    );
    return { ...rows, sql: `SELECT * FROM (${rows.sql}) r ANTI JOIN (${diverted.sql}) l ON ${same.join(' AND ')}` };
  }
}
