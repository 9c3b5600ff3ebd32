import type { Column } from '../../delta/columns';
import { textOf } from '../../follow/fields/convert';
import { findEvenIfRenamed } from '../../follow/fields/nested';
import { pathOf, roleOf } from '../../schema/columns';
import { parsePath } from '../../shape/records/paths';

// Debezium also sends control messages, which change no row and have no `op`: heartbeats, schema changes and
// transaction markers.
// https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-transaction-metadata

/** Every control message has at least one of these. */
const CONTROL_FIELDS = ['ts_ms', 'status', 'ddl', 'tableChanges', 'databaseName'];
/** All top-level fields of the messages that bring no new row. */
const ROWLESS_FIELDS = new Set([
  ...CONTROL_FIELDS,
  ...['ts_us', 'ts_ns', 'source', 'serverName', 'schemaName', 'id', 'event_count', 'data_collections'],
  // Deletes, truncates and Postgres's logical messages.
  ...['op', 'before', 'transaction', 'message'],
]);

/** SQL for whether a record with no `op` and no key is a control message, rather than a broken change. */
export function isControlMessage(columns: readonly Column[]): string {
  const values = CONTROL_FIELDS.map((name) => textOf(findEvenIfRenamed(columns, name)?.members ?? []));
  return `coalesce(${values}) IS NOT NULL`;
}

/** Whether the columns of a source show that none of its messages so far has brought a row. */
export function hasOnlyRowlessMessages(columns: readonly Column[]): boolean {
  const fields = columns.filter((column) => !column.name.startsWith('_') && roleOf(column) === undefined);
  return fields.every((column) => ROWLESS_FIELDS.has(parsePath(pathOf(column) ?? '')[0] as string));
}
