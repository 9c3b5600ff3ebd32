import type { Remark } from '../lake/report';
import { fold } from '../schema/names';
import { unmatched } from './bronze-names';
import type { BronzeDefinition, ChangesDefinition, Definition } from './definition';
import type { Destination } from './destination';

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

/** The definition for one table, in which `keys` has given way to that table's own. `values` are those of its kind. */
export function withOwnKey(stated: ChangesDefinition, table: string, values: readonly string[]): ChangesDefinition {
  const { keys = {}, ...changes } = stated;
  const entry = entryOfKeys(stated, table, values);
  return { ...changes, key: entry === undefined ? changes.key : (keys[entry] ?? changes.key) };
}

/** The name under which `keys` lists a table, if it does. */
export function entryOfKeys(
  { keys = {} }: ChangesDefinition,
  table: string,
  values: readonly string[],
): string | undefined {
  const entries = Object.keys(keys);
  for (const name of namesOfTable(table, values)) {
    const entry = entries.find((other) => other === name) ?? entries.find((other) => fold(other) === fold(name));
    if (entry !== undefined) return entry;
  }
  return undefined;
}

/** The fullest name comes first, and counts: `main.parts` before `parts`. */
function namesOfTable(table: string, values: readonly string[]): string[] {
  return [table, ...values.map((_, first) => values.slice(first).join('.'))];
}

/** The names in `keys` that are none of these tables. The table that was meant would go by the wrong key. */
export function keysRemarks({ gold = {} }: Definition, tables: readonly Destination[]): Remark[] {
  const names = tables.flatMap(({ table, kind }) => namesOfTable(table, kind?.values ?? []));
  const known = new Set(names.map(fold));
  return Object.entries(gold).flatMap(([template, { changes }]) =>
    Object.keys(changes?.keys ?? {})
      .filter((name) => !known.has(fold(name)))
      .map((name) => unmatched(['gold', template, 'changes', 'keys', name], name, names)),
  );
}
