import type { Json } from './json';

/** A stretch of the input: a line, a document, or one item of a streamed array. It has records, or a reason why not. */
export interface Piece {
  start: number;
  end: number;
  /** Absent past the limit on a record's size. */
  bytes?: Buffer;
  records?: Json[];
  reason?: string;
  /** How many keys into its document a streamed item lies. Absent for a whole document. */
  step?: number;
  /** The documents of an Avro block, which have no offsets of their own. */
  parts?: Piece[];
  /** For Avro: the document as a message that can be read again with its types. */
  asMessage?(): Buffer;
}
