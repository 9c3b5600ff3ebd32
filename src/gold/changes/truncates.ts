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
  const keyed = `SELECT ${log.keyColumns}, ${place} AS place, _silt_arrival, _silt_loose FROM (${changes}) WHERE _silt_kind <> 'truncate'`;
  const placed = `SELECT *, ${place} AS place FROM (${truncates})`;
  const next = (from: string, among: string): string =>
    `(${from}) c ASOF JOIN (${among}) t ON ${inScope(log)} AND c.place < t.place`;
  const parts = [next(keyed, placed)];
  if (log.order.length > 0) {
    // A loose change may stand just after the highest truncate that arrived before it, and so before the one after that.
    const ordered = `${placed} WHERE NOT _silt_loose`;
    const highest = `SELECT *, max(place) OVER (PARTITION BY ${['true', ...log.scopeColumns]} ORDER BY _silt_arrival) AS reached FROM (${ordered})`;
    const behind = `SELECT DISTINCT ${log.keyColumns.map((key) => `c.${key}`)}, coalesce(t.reached, ''::BLOB) AS place
      FROM (${keyed} AND _silt_loose) c ASOF LEFT JOIN (${highest}) t ON ${inScope(log)} AND c._silt_arrival > t._silt_arrival`;
    parts.push(
      `(${behind}) c JOIN (${ordered}) t ON ${inScope(log)} AND c.place = t.place`,
      next(behind, ordered),
      // A truncate with no order has another place among each key's changes.
      `(SELECT DISTINCT ${log.keyColumns} FROM (${keyed})) c JOIN (${placed} WHERE _silt_loose) t ON ${inScope(log)}`,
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
