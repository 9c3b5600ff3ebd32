import { fold } from '../schema/names';
import type { BronzeDefinition, ChangesDefinition } from './definition';

/** A `changes` definition, with what follows from its pipeline's envelope. None of that is in a table's fingerprint. */
export interface ChangeRules extends ChangesDefinition {
  isDebezium?: boolean;
}

const PLACEHOLDER = '__debezium_unavailable_value';
const SOURCE_TABLE = ['source_name', 'source_db', 'source_schema', 'source_table'];

/** The fields of each connector's source block that make its position, the most significant first. */
export const POSITIONS = {
  postgres: ['lsn'],
  sqlServer: ['commit_lsn', 'change_lsn', 'event_serial_no'],
  mysql: ['file', 'pos', 'row'],
  oracle: ['commit_scn', 'scn', 'rs_id', 'ssn'],
} as const;

export function changeRules(changes: ChangesDefinition, bronze: BronzeDefinition = {}): ChangeRules {
  const { operation, order = [], unchanged = [PLACEHOLDER], scope = SOURCE_TABLE } = changes;
  if (bronze.envelope !== 'debezium' || operation?.column !== 'op') return changes;
  const { column, ...codes } = operation;
  const listed = Object.values(codes).flat();
  const unlisted = (code: string): string[] => (listed.includes(code) ? [] : [code]);
  // Postgres's position stands for that of any connector.
  const position = String(order) === 'source_lsn' ? 'source' : changes.position;
  const readsSnapshots = position !== undefined && operation.upsert.includes('r');
  return {
    ...changes,
    isDebezium: true,
    position,
    scope,
    unchanged,
    operation: {
      ...operation,
      snapshot: operation.snapshot ?? (readsSnapshots ? ['r'] : []),
      truncate: operation.truncate ?? unlisted('t'),
      ignore: [...(operation.ignore ?? []), ...unlisted('m')],
    },
  };
}

/**
 * The definition for one table, in which `keys` has given way to that table's own. `values` are those of its kind.
 * The fullest name counts: `main.parts` before `parts`.
 */
export function withOwnKey(
  { keys = {}, ...changes }: ChangesDefinition,
  table: string,
  values: readonly string[],
): ChangesDefinition {
  const names = [table, ...values.map((_, first) => values.slice(first).join('.'))];
  const entries = Object.entries(keys);
  for (const name of names) {
    const entry = entries.find(([other]) => other === name) ?? entries.find(([other]) => fold(other) === fold(name));
    if (entry) return { ...changes, key: entry[1] };
  }
  return changes;
}
