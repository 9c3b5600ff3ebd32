import { identifier } from '../../engine/sql';
import type { ChangeLog } from './change-log';

/**
 * A query for the versions that some keys' changes give, with `valid_from`, `valid_to` and `is_current`.
 * A row of `changes` whose kind is `stored` is a key's current version, and comes before the rest.
 */
export function versionsOf(log: ChangeLog, changes: string): string {
  const byKey = `PARTITION BY ${log.keyColumns}`;
  const soFar = 'ROWS UNBOUNDED PRECEDING';
  const same = `${log.keyColumns}, _silt_order, _silt_kind, _silt_content`;
  // A change that was sent again counts once. One that a message has twice was made twice.
  const distinct = `FROM (SELECT *, row_number() OVER (PARTITION BY ${same}, _silt_message ORDER BY _silt_arrival) AS _silt_repeat FROM (${changes}))
    QUALIFY _silt_order IS NULL OR row_number() OVER (PARTITION BY ${same}, _silt_repeat ORDER BY _silt_arrival DESC) = 1`;
  // A change with no order of its own follows all that arrived before it.
  const placed = `SELECT *, coalesce(_silt_order, max(_silt_order) OVER (${byKey} ORDER BY _silt_arrival ${soFar})) AS _silt_place FROM (${distinct})`;

  const unchanged = log.unchangedWhen();
  const values = log.copied.map(({ column }) => {
    const name = identifier(column.name);
    if (!unchanged.has(column)) return name;
    const known = `CASE WHEN _silt_kind = 'delete' THEN {'v': NULL} WHEN ${unchanged.get(column)} THEN NULL ELSE {'v': ${name}} END`;
    return `(last_value(${known} IGNORE NULLS) OVER life).v AS ${name}`;
  });
  const order = "_silt_kind = 'stored' DESC, _silt_place NULLS FIRST, _silt_arrival";
  const from = 'last_value(_silt_valid IGNORE NULLS) OVER life';
  const history = log.definition.history
    ? `, ${from} AS valid_from, CASE WHEN NOT _silt_is_last THEN coalesce(lead(_silt_valid) OVER life, ${from}) END AS valid_to, _silt_is_last AS is_current`
    : '';
  return `FROM (SELECT lead(_silt_kind) OVER life IS NULL AS _silt_is_last, _silt_kind, ${values.join(', ')} ${history}
      FROM (${placed}) WINDOW life AS (${byKey} ORDER BY ${order} ${soFar}))
    WHERE _silt_kind <> 'delete' ${log.definition.history ? '' : 'AND _silt_is_last'}`;
}
