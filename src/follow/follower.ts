import type { Column } from '../delta/columns';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import type { Remark } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import type { Increment } from './increment';
import type { Step } from './step';

/** A table that is made from another, and records in its own commits how far it has read. */
export interface Follower {
  destination: Destination;
  source: DeltaTable;
  target: DeltaTable;
  /** A table that is made from the same source, and that this one must keep in step with. */
  alsoReads?: DeltaTable;
  /** The keys that lead to its definition in the pipeline. */
  place: readonly string[];
  /** Everything in the pipeline that decides the target's rows. */
  definition: object;
  /** Stages what an increment changes. `current` has no columns when the table starts from nothing. */
  derive(increment: Increment, current: TableVersion, step: Step): Promise<Update>;
  /** Why a source with these columns gives no table yet. */
  obstacle?(columns: readonly Column[]): Remark | undefined;
  /** Table properties. */
  configuration?: Record<string, string>;
  /** The last version of the source that may be read yet. */
  limit?(): Promise<number>;
  /** Runs after each step, whether or not it committed. */
  settle?(): Promise<void>;
}

export interface Update {
  columns: readonly Column[];
  partitionColumns: readonly string[];
  adds: readonly Add[];
  removes?: readonly Add[];
  /** Rows written for new input, where that is not all of `adds`. */
  rows?: number;
}
