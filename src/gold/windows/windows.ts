import { findColumn } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import type { DeltaTable } from '../../delta/table';
import type { Follower } from '../../follow/follower';
import { rowFollower } from '../../follow/row-table';
import type { Expressions } from '../../follow/sql/expressions';
import { positionId, rebuildOf } from '../../follow/standing';
import type { Step } from '../../follow/step';
import type { WindowDefinition } from '../../pipeline/definition';
import { counted } from '../../text';
import { type GoldTable, SMALL_FILES } from '../gold-table';
import { judgeRows, withTime } from './input';
import { WindowUpdate } from './update';

/**
 * Windows are never added to: those that new rows touch are calculated again from the source, so any aggregate is exact.
 * Where late rows are diverted, the late table's commit decides which they are, and the windows follow it.
 */
export function windowFollowers(gold: GoldTable, window: WindowDefinition, lateTable: DeltaTable): Follower[] {
  const late = window.late === 'divert' ? lateTable : undefined;
  const windows: Follower = {
    ...gold,
    configuration: SMALL_FILES,
    derive: (increment, current, step) =>
      step.calculate((sql) => new WindowUpdate(sql, step, gold, increment, current).make(late)),
  };
  if (!late) return [windows];
  const diverted = rowFollower({
    ...gold,
    target: late,
    shape: (sql, rows, step) => divertedRows(sql, rows, gold, step),
  });
  return [diverted, { ...windows, alsoReads: late, limit: () => judgedUntil(late, gold.source) }];
}

async function divertedRows(sql: Expressions, rows: Rows, { definition }: GoldTable, step: Step): Promise<Rows> {
  const window = definition.window as WindowDefinition;
  if (!findColumn(rows.columns, '_ingested_at'))
    throw sql.error("diverting late rows needs Silt's own columns. Do not drop them.");
  // The windows' own table records these rows' problems.
  const timed = await sql.unchecked(async () => withTime(sql, await sql.filter(rows, definition.where), window));
  const judged = await judgeRows(sql.session, timed, window, step);
  if (judged.untimed > 0) sql.notify(`${counted(judged.untimed, 'row')} had no usable time in "${window.time}".`);
  return { columns: rows.columns, sql: judged.sql };
}

async function judgedUntil(late: DeltaTable, source: DeltaTable): Promise<number> {
  const snapshot = await late.refresh();
  return rebuildOf(snapshot) ? -1 : (snapshot.txn(positionId(source)) ?? -1);
}
