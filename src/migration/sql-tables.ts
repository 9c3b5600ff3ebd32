import type { TableView } from '../delta/snapshot';
import { REPLACED_AT } from '../lake/replace';

// For SQL tables that 0.1.0 wrote last. That release calculated the whole query each time, overwrote the table, and
// recorded no position in its inputs. It may also do so to a newer table, while it still runs during a deployment.

/** The id of the `txn` action in which 0.1.0 keeps a digest of its inputs' files. */
const INPUTS_DIGEST = 'silt:inputs';

/** Such a table is rebuilt once. A rebuild starts a new `generation` of state, and an overwrite by 0.1.0 does not. */
export function hasNoPositions(table: TableView, generation: number | undefined): boolean {
  return table.txn(INPUTS_DIGEST) !== undefined && table.txn(REPLACED_AT) !== generation;
}
