import type { DeltaTable } from '../delta/table';
import type { GoldDefinition } from '../pipeline/definition';
import type { Destination } from '../pipeline/destination';

/** One entry of a pipeline's `gold` section, with the tables that it reads and writes. */
export interface GoldTable {
  destination: Destination;
  source: DeltaTable;
  target: DeltaTable;
  /** The keys that lead to the definition in the pipeline file. */
  configPath: readonly string[];
  definition: GoldDefinition;
}

/** A table that is updated in place keeps small files, since an update rewrites each file that it touches. */
export const SMALL_FILES = { 'delta.targetFileSize': String(2 << 20) };
