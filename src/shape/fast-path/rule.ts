import type { Json } from '../json/values';
import type { Leaf } from '../records/flatten';
import type { PivotRule } from '../records/pivot';

/** What the reader does at one path. The numbers are those of `kernel/codes.ts`. */
export interface Rule {
  role: number;
  flags?: number;
  conversion?: number;
  required?: number;
  /** The least and the most of a number's size, or a text's length. */
  bounds?: [number, number];
  /** For a value that JavaScript makes. It may throw a `Rejection`. */
  make?(value: Json): Json;
  /** For a declared value that its conversion alone does not settle. */
  accepts?(leaf: Leaf): boolean;
  pair?: PivotRule['pair'];
  /** For a kept field: its key in the rows. */
  keptAs?: string;
}
