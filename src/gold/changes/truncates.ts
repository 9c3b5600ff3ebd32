import { sortKey } from '../../engine/sql';
import type { ChangeLog } from './change-log';

// A truncate deletes every key of its source table (its scope). It is rewritten as deletes of single keys, so that the
// rest of the code knows only upserts and deletes. Keys times truncates could be huge, so a delete is generated only
// where it can affect the result. In the joins, `c` is a key or a change, and `t` a truncate.
// https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-truncate-events

/** SQL for the truncates among some changes. A truncate that was delivered twice counts once. */
export function truncatesIn(log: ChangeLog, changes: string): string {
  const same = [...log.scopeColumns, '_silt_order'];
  return `SELECT COLUMNS('^_silt_') FROM (${changes}) WHERE _silt_operation = 'truncate'
    QUALIFY _silt_order IS NULL OR row_number() OVER (PARTITION BY ${same} ORDER BY _silt_arrival) = 1`;
}

/**
 * SQL for the deletes of keys that existed before these truncates. Only the first truncate finds a row to delete, but
 * it may be the first by order or by arrival, so both are kept.
 */
export function deletesOfExistingKeys(log: ChangeLog, keys: string, truncates: string): string {
  const perScope = `PARTITION BY ${[...log.scopeColumns, '_silt_order IS NULL']}`;
  const first = `FROM (${truncates}) QUALIFY row_number() OVER (${perScope} ORDER BY _silt_order, _silt_arrival) = 1
    OR row_number() OVER (${perScope} ORDER BY _silt_arrival) = 1`;
  return deletesFrom(log, `(${keys}) c JOIN (${first}) t ON ${inScope(log)}`);
}

/** SQL for the deletes that fall between a key's changes: after each change, one by the next truncate. */
export function deletesBetweenChanges(log: ChangeLog, changes: string, truncates: string): string {
  const sortedBy = sortKey(['_silt_order', '_silt_arrival']);
  const keyed = `SELECT ${log.keyColumns}, ${sortedBy} AS sort_key, _silt_arrival, _silt_by_arrival FROM (${changes}) WHERE _silt_operation <> 'truncate'`;
  const sortedTruncates = `SELECT *, ${sortedBy} AS sort_key FROM (${truncates})`;
  const joinNextTruncate = (from: string, among: string): string =>
    `(${from}) c ASOF JOIN (${among}) t ON ${inScope(log)} AND c.sort_key < t.sort_key`;
  const parts = [joinNextTruncate(keyed, sortedTruncates)];
  if (log.order.length > 0) {
    // A change that is ordered by arrival may end up just after the highest truncate that arrived before it. So both
    // that truncate and the next one need a delete.
    const ordered = `${sortedTruncates} WHERE NOT _silt_by_arrival`;
    const runningMax = `SELECT *, max(sort_key) OVER (PARTITION BY ${['true', ...log.scopeColumns]} ORDER BY _silt_arrival) AS max_sort_key FROM (${ordered})`;
    const lastTruncateBefore = `SELECT DISTINCT ${log.keyColumns.map((key) => `c.${key}`)}, coalesce(t.max_sort_key, ''::BLOB) AS sort_key
      FROM (${keyed} AND _silt_by_arrival) c ASOF LEFT JOIN (${runningMax}) t ON ${inScope(log)} AND c._silt_arrival > t._silt_arrival`;
    parts.push(
      `(${lastTruncateBefore}) c JOIN (${ordered}) t ON ${inScope(log)} AND c.sort_key = t.sort_key`,
      joinNextTruncate(lastTruncateBefore, ordered),
      // A truncate with no order value sorts differently for each key, so every key gets its delete.
      `(SELECT DISTINCT ${log.keyColumns} FROM (${keyed})) c JOIN (${sortedTruncates} WHERE _silt_by_arrival) t ON ${inScope(log)}`,
    );
  }
  return `SELECT DISTINCT * FROM (${parts.map((join) => deletesFrom(log, join)).join(' UNION ALL ')})`;
}

function inScope({ scopeColumns }: ChangeLog): string {
  return scopeColumns.map((key) => `c.${key} = t.${key}`).join(' AND ') || 'true';
}

function deletesFrom({ keyColumns }: ChangeLog, join: string): string {
  const copied = [
    'order',
    'arrival',
    'arrived_ms',
    'message_hash',
    'content_hash',
    'first_order_value',
    'order_bounds',
    'valid_from',
    'is_snapshot',
    'by_arrival',
  ];
  const columns = [...keyColumns.map((key) => `c.${key}`), ...copied.map((name) => `t._silt_${name}`)];
  return `SELECT ${columns}, 'delete' AS _silt_operation FROM ${join}`;
}
