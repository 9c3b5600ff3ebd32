import { identifier } from '../../engine/sql';
import type { ChangeLog } from './change-log';

const SO_FAR = 'ROWS UNBOUNDED PRECEDING';
const IN_ORDER = "_silt_kind = 'stored' DESC, _silt_place NULLS FIRST, _silt_turn, _silt_order, _silt_arrival";

/**
 * A query for the versions that some keys' changes give, with `valid_from`, `valid_to` and `is_current`.
 * A row of `changes` whose kind is `stored` is a key's current version, and comes before the rest.
 */
export function versionsOf(log: ChangeLog, changes: string): string {
  const { history } = log.definition;
  const values = log.copied.map(({ column }) => {
    const name = identifier(column.name);
    const isUnchanged = log.unchangedWhen(column);
    if (!isUnchanged) return name;
    const known = `CASE WHEN _silt_kind = 'delete' THEN {'v': NULL} WHEN ${isUnchanged} THEN NULL ELSE {'v': ${name}} END`;
    return `(last_value(${known} IGNORE NULLS) OVER life).v AS ${name}`;
  });
  const from = 'last_value(_silt_valid IGNORE NULLS) OVER life';
  const validity = history
    ? `, ${from} AS valid_from, CASE WHEN NOT _silt_is_last THEN coalesce(lead(_silt_valid) OVER life, ${from}) END AS valid_to, _silt_is_last AS is_current`
    : '';
  const inPlace = placed(log, distinct(log, changes));
  return `FROM (SELECT lead(_silt_kind) OVER life IS NULL AS _silt_is_last, _silt_kind, ${values.join(', ')} ${validity}
      FROM (${history && log.has('snapshot') ? notOverlapping(log, inPlace) : inPlace})
      WINDOW life AS (PARTITION BY ${log.keyColumns} ORDER BY ${IN_ORDER} ${SO_FAR}))
    WHERE _silt_kind <> 'delete' ${history ? '' : 'AND _silt_is_last'}`;
}

/** A change that was sent again counts once. One that a message has twice was made twice. */
function distinct(log: ChangeLog, changes: string): string {
  const same = `${log.keyColumns}, _silt_order, _silt_kind, _silt_snapshot, _silt_content`;
  // A repeat must not overtake a snapshot or a truncate that came between.
  const counting = log.has('snapshot') || log.has('truncate') ? 'ASC' : 'DESC';
  return `FROM (SELECT *, row_number() OVER (PARTITION BY ${same}, _silt_message ORDER BY _silt_arrival) AS _silt_repeat FROM (${changes}))
    QUALIFY _silt_order IS NULL OR row_number() OVER (PARTITION BY ${same}, _silt_repeat ORDER BY _silt_arrival ${counting}) = 1`;
}

/**
 * A change with no order of its own follows all that arrived before it. A snapshot's row stands no later than that,
 * so that it yields to a transaction which was open while it was read.
 */
function placed(log: ChangeLog, changes: string): string {
  const byKey = `PARTITION BY ${log.keyColumns}`;
  // Of two snapshots the older comes first, whichever arrived first.
  const turn = log.has('snapshot')
    ? `CASE WHEN _silt_snapshot AND _silt_order IS NOT NULL
        THEN min(_silt_arrival) OVER (${byKey}, _silt_snapshot ORDER BY _silt_order DESC NULLS LAST, _silt_arrival DESC ${SO_FAR})
        ELSE _silt_arrival END`
    : '_silt_arrival';
  const reached = `max(CASE WHEN NOT _silt_snapshot THEN _silt_order END) OVER (${byKey} ORDER BY _silt_turn ${SO_FAR})`;
  const isLowered = '_silt_snapshot AND coalesce(_silt_reached < _silt_order, true)';
  return `SELECT *, CASE WHEN _silt_order IS NULL OR ${isLowered} THEN _silt_reached ELSE _silt_order END AS _silt_place
    FROM (SELECT *, ${reached} AS _silt_reached FROM (SELECT *, ${turn} AS _silt_turn FROM (${changes})))`;
}

/** A snapshot's version starts no later than the change that it yields to. */
function notOverlapping(log: ChangeLog, changes: string): string {
  const change = "CASE WHEN NOT _silt_loose THEN {'place': _silt_order, 'valid': _silt_valid} END";
  const next = `first_value(${change} IGNORE NULLS)
    OVER (PARTITION BY ${log.keyColumns} ORDER BY ${IN_ORDER} ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING)`;
  const yields = '_silt_snapshot AND _silt_next.place <= _silt_order';
  return `SELECT * REPLACE (CASE WHEN ${yields} THEN least(_silt_valid, _silt_next.valid) ELSE _silt_valid END AS _silt_valid)
    FROM (SELECT *, ${next} AS _silt_next FROM (${changes}))`;
}
