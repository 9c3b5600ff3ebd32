import type { Json, JsonObject } from './values';

/** Text from a piece's start on, of which the reader may take some whole documents or items before it is split. */
export interface Offer {
  text: Buffer;
  areItems: boolean;
  /** For items: the kept fields around their list. */
  kept?: JsonObject;
}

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
  /** Whoever takes up an offer moves the piece's `end`. */
  offer?: Offer;
  /** The documents of an Avro block, which have no offsets of their own. */
  parts?: Piece[];
  /** For Avro: the document as a message that can be read again with its types. */
  asMessage?(): Buffer;
}
