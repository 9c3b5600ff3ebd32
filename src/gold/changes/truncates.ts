import { sortKey } from '../../engine/sql';
import type { ChangeLog } from './change-log';

/** A truncate is a delete of every key in its scope. Only those of these deletes that can show are made. */

/** The truncates among some changes. One that was sent again counts once. */
export function truncatesIn(log: ChangeLog, changes: string): string {
  const same = [...log.scopeColumns, '_silt_order'];
  return `SELECT COLUMNS('^_silt_') FROM (${changes}) WHERE _silt_kind = 'truncate'
    QUALIFY _silt_order IS NULL OR row_number() OVER (PARTITION BY ${same} ORDER BY _silt_arrival) = 1`;
}

/** A delete of each key by each truncate that may be the first to reach it. */
export function firstDeletes(log: ChangeLog, keys: string, truncates: string): string {
  const alike = `PARTITION BY ${[...log.scopeColumns, '_silt_order IS NULL']}`;
  const first = `FROM (${truncates}) QUALIFY row_number() OVER (${alike} ORDER BY _silt_order, _silt_arrival) = 1
    OR row_number() OVER (${alike} ORDER BY _silt_arrival) = 1`;
  return deletes(log, `(${keys}) c JOIN (${first}) t ON ${inScope(log)}`);
}

/** The deletes that some truncates make of the keys of some changes. */
export function deletesAmong(log: ChangeLog, changes: string, truncates: string): string {
  const place = sortKey(['_silt_order', '_silt_arrival']);
  const keyed = `SELECT ${log.keyColumns}, ${place} AS place, _silt_loose FROM (${changes}) WHERE _silt_kind <> 'truncate'`;
  const placed = `SELECT *, ${place} AS place FROM (${truncates})`;
  const parts = [`(${keyed}) c ASOF JOIN (${placed}) t ON ${inScope(log)} AND c.place < t.place`];
  // Where arrival and order both have a say, any truncate may be the next.
  if (log.order.length > 0) {
    const keys = `SELECT DISTINCT ${log.keyColumns} FROM (${keyed})`;
    parts.push(
      `(${keys} WHERE _silt_loose) c JOIN (${placed}) t ON ${inScope(log)}`,
      `(${keys}) c JOIN (${placed} WHERE _silt_loose) t ON ${inScope(log)}`,
    );
  }
  return `SELECT DISTINCT * FROM (${parts.map((join) => deletes(log, join)).join(' UNION ALL ')})`;
}

function inScope({ scopeColumns }: ChangeLog): string {
  return scopeColumns.map((key) => `c.${key} = t.${key}`).join(' AND ') || 'true';
}

function deletes({ keyColumns }: ChangeLog, join: string): string {
  const own = ['order', 'arrival', 'arrived', 'message', 'content', 'lead', 'bounds', 'valid', 'snapshot', 'loose'];
  const columns = [...keyColumns.map((key) => `c.${key}`), ...own.map((name) => `t._silt_${name}`)];
  return `SELECT ${columns}, 'delete' AS _silt_kind FROM ${join}`;
}
