import type { TableChange } from '../delta/draft';
import type { TableView } from '../delta/snapshot';

/** The `txn` appId that holds the last version to overwrite all of a table's rows. Derived tables are rebuilt from there. */
export const REPLACED_AT = 'silt:replaced';

/** Turns an append into an overwrite, like Spark's save mode of that name. */
export function asOverwrite(change: TableChange, table: TableView): TableChange {
  return {
    ...change,
    removes: [...table.files.values()],
    txns: new Map([...(change.txns ?? []), [REPLACED_AT, table.version + 1]]),
  };
}
