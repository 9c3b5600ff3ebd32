import type { Json } from '../json/values';
import type { Leaf } from '../records/flatten';
import type { PivotRule } from '../records/pivot';

/** What the fast path does at one JSON path. The role, flags and conversion are codes from `src/kernel/codes.ts`. */
export interface PathRule {
  role: number;
  flags?: number;
  conversion?: number;
  /** For an object: how many of its members the declared schema requires. */
  required?: number;
  /** The minimum and maximum of a number, or of a text's length. */
  bounds?: [number, number];
  /** Computes the stored value in JavaScript, as for a Debezium decimal. It may throw a `Rejection`. */
  make?(value: Json): Json;
  /** Asks the schema's validator about a value that the kernel cannot check alone, as against an `enum`. */
  accepts?(leaf: Leaf): boolean;
  pair?: PivotRule['pair'];
  /** For a kept field: its key in the rows. */
  keptAs?: string;
}
