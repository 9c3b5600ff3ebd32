import type { Change } from '../delta/draft';
import type { TableView } from '../delta/snapshot';

/** The latest version that replaced all of a table's rows. What reads the table starts again from there. */
export const REPLACED_AT = 'silt:replaced';

export function replacing(change: Change, table: TableView): Change {
  return {
    ...change,
    removes: [...table.files.values()],
    txns: new Map([...(change.txns ?? []), [REPLACED_AT, table.version + 1]]),
  };
}
