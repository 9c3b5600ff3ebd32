import type { Column } from '../delta/columns';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import type { PipelineFinding } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import type { Increment } from './increment';
import type { Step } from './step';

/**
 * A silver or gold table that is updated incrementally from one source table, much as by a Spark streaming query. Its
 * checkpoint is in its own commits: each records the source version that has been read.
 */
export interface DerivedTable {
  destination: Destination;
  source: DeltaTable;
  target: DeltaTable;
  /**
   * Another table derived from the same source, which this one must not get ahead of. A window table names its table of
   * late rows here.
   */
  alsoReads?: DeltaTable;
  /** Where the pipeline file defines this table, such as `['gold', 'totals']`. */
  configPath: readonly string[];
  /** Everything in the pipeline that decides the target's rows. If it changes, the target needs a rebuild. */
  definition: object;
  /**
   * Writes the data files for some new source rows, and commits nothing. `current` is the target so far, and has no
   * columns in a new or rebuilt table.
   */
  derive(increment: Increment, current: TableVersion, step: Step): Promise<StagedFiles>;
  /** Names a column that the table needs and the source lacks, such as a key. The table waits for it. */
  findMissingColumn?(columns: readonly Column[]): PipelineFinding | undefined;
  /** Delta table properties to set on the target. */
  configuration?: Record<string, string>;
  /** The newest source version that may be read for now, or -1 for none. */
  maxSourceVersion?(): Promise<number>;
  /** Runs after each step, whether or not it committed. */
  afterStep?(): Promise<void>;
}

/** Data files that are written but not yet committed, and the schema that the table has with them. */
export interface StagedFiles {
  columns: readonly Column[];
  partitionColumns: readonly string[];
  adds: readonly Add[];
  removes?: readonly Add[];
  /** The row count to report, if `adds` also holds rows that were only copied from removed files. */
  rows?: number;
}
