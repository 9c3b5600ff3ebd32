import type { Column } from '../../delta/columns';
import { textOf } from '../../follow/fields/convert';
import { findField } from '../../follow/fields/field';
import { pathOf } from '../../schema/columns';
import { parsePath } from '../../shape/records/paths';

/** Debezium's messages that change no row: heartbeats, schema changes and transaction markers. They have no `op`. */

const SIGNS = ['ts_ms', 'status', 'ddl', 'tableChanges', 'databaseName'];
const WITHOUT_ROW = new Set([
  ...SIGNS,
  ...['ts_us', 'ts_ns', 'source', 'serverName', 'schemaName', 'id', 'event_count', 'data_collections'],
  // Deletes, truncates and Postgres's logical messages.
  ...['op', 'before', 'transaction', 'message'],
]);

/** The condition under which a record with no `op` and no key is one of them. */
export function isNotice(columns: readonly Column[]): string {
  const signs = SIGNS.map((name) => textOf(findField(columns, name)?.members ?? []));
  return `coalesce(${signs}) IS NOT NULL`;
}

/** Whether a source has had only Debezium's messages that bring no row. */
export function hasHadNoRow(columns: readonly Column[]): boolean {
  const fields = columns.filter(({ name }) => !name.startsWith('_'));
  return fields.every((column) => WITHOUT_ROW.has(parsePath(pathOf(column) ?? '')[0] as string));
}
