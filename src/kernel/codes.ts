/** The numbers that the kernel and its callers agree on. Both compile this file. */

/** A value takes this many bytes: its row, then its length and tag, then eight bytes of content. */
export const VALUE_BYTES = 16;
export const TAG_BITS = 3;

// Tags. The content of the first three is the address of UTF-8.
export const TEXT = 0;
export const ARRAY = 1;
/** A number that a double might not give back, as it was written. */
export const SPELLED = 2;
export const WHOLE = 3;
export const FRACTION = 4;
export const BOOLEAN = 5;
export const NULL = 6;
/** A declared number that came as text, and is its cell already. In the place of a length: 64 * its decimals + its scale. */
export const SETTLED = 7;
/** The scale of such a cell if it is a double. */
export const NO_SCALE = 63;

// What the reader does with the value at a place.
export const PLAIN = 0;
/** Leaves the record to the general path. */
export const REFUSE = 1;
export const SKIP = 2;
/** Lies on the way to the records. */
export const WAY = 3;
export const RECORDS = 4;
/** Lies beside the way, and holds something that is kept. */
export const BESIDE = 5;
export const KEPT = 6;
export const PIVOT = 7;
export const PIVOT_PAIRS = 8;
export const UNPACK = 9;
export const DECLARED_VALUE = 10;
export const ONLY_OBJECT = 11;
/** JavaScript makes the value. */
export const HOSTED = 12;
/** Its sender calls it text, so JavaScript takes what might pass for a time. */
export const STATED_TEXT = 13;

// What became of a record that JavaScript was given.
export const NOT_TAKEN = -1;
export const NO_ROW = 0;
export const ONE_ROW = 1;

// What a schema asks of a place.
export const REQUIRED = 1;
export const NULLABLE = 2;
/** More than its type, so that each value is shown to the validator. */
export const CHECKED = 4;
/** A number's size, or a text's length, has limits. */
export const BOUNDED = 8;
/** For records that the host wrote: one with no value to store stands for those that differ from it only in digits. */
export const REPETITIVE = 16;
/** A number of which the kernel can make every check. */
export const SETTLES = 32;

// Conversions. A decimal's is DECIMAL + 64 * scale + 4096 * precision.
export const TO_NOTHING = 0;
export const TO_BOOLEAN = 1;
export const TO_LONG = 2;
export const TO_DOUBLE = 3;
export const TO_TIMESTAMP = 4;
export const TO_STRING = 5;
export const TO_DATE = 6;
export const TO_DECIMAL = 7;
/** Added for a declared type, which also takes numbers that came as text. */
export const DECLARED = 16;

// How Parquet stores a column.
export const AS_BITS = 0;
export const AS_INT32 = 1;
export const AS_INT64 = 2;
export const AS_DOUBLE = 3;
/** As sixteen bytes, of cells that are all words. */
export const AS_WIDENED = 4;
export const AS_TEXT = 5;
/** Sixteen bytes, high byte first. A cell is a word unless it has the head `WIDE`. */
export const AS_INT128 = 6;
export const WIDE = 16 << TAG_BITS;
