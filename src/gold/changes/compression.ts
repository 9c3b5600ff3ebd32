import type { Binding } from '../../follow/binding';

// In MySQL's binlog, `pos` is the position of an event and `row` counts the event's rows. With
// `binlog_transaction_compression`, a whole transaction is one event, and `row` starts again with each statement. No
// field says so. It shows when two different changes have the same `file`, `pos` and `row`. From then on `row` is left
// out of the order, so that changes with one `pos` apply in the order of arrival.
// https://dev.mysql.com/doc/refman/8.4/en/binary-log-transaction-compression.html

const COMPRESSED = 'compressed-binlog';

export function isCompressed({ facts }: Binding): boolean {
  return facts.has(COMPRESSED);
}

export function noteCompression({ facts }: Binding): void {
  facts.add(COMPRESSED);
}

/** A query that gives a row if two different changes share a position. A snapshot's rows always do, and do not count. */
export function sharedPositions(
  log: { keyColumns: readonly string[]; scopeColumns: readonly string[] },
  changes: readonly string[],
): string {
  const identity = `hash(${log.keyColumns}, _silt_operation, _silt_content_hash)`;
  const parts = changes.map(
    (part) => `SELECT ${[...log.scopeColumns, '_silt_order']}, ${identity} AS identity FROM (${part})
      WHERE NOT _silt_by_arrival AND NOT _silt_is_old_key AND _silt_operation <> 'truncate'`,
  );
  return `SELECT 1 FROM (${parts.join(' UNION ALL ')}) GROUP BY ${[...log.scopeColumns, '_silt_order']}
    HAVING min(identity) <> max(identity) LIMIT 1`;
}
