/** The constants that the kernel and its callers share. Both AssemblyScript and TypeScript compile this file. */

/**
 * The size of a packed value: its row (4 bytes), its head (4 bytes: `length << TAG_BITS | tag`) and its content (8
 * bytes).
 */
export const VALUE_BYTES = 16;
export const TAG_BITS = 3;

// Tags: the type of a packed value. For the first three, the content is the address of UTF-8 text.
export const TEXT = 0;
export const ARRAY = 1;
/** A number kept as it was written, because it might not survive the round trip through a 64-bit float. */
export const NUMBER_TEXT = 2;
export const INTEGER = 3;
export const FRACTION = 4;
export const BOOLEAN = 5;
export const NULL = 6;
/**
 * A number of a declared type that arrived as a string, such as "12.50", and was converted to its cell at once. The
 * length field holds 64 * (digits after the point) + the cell's scale, from which the text can be restored.
 */
export const PRECONVERTED = 7;
/** The scale of such a cell if it is a double. */
export const NO_SCALE = 63;

// Roles: what the fast path does with the value at a path.
export const PLAIN = 0;
/** Leaves the record to the reference path. */
export const REFUSE = 1;
export const SKIP = 2;
/** An object or list on the path to the records. */
export const TOWARD_RECORDS = 3;
export const RECORDS = 4;
/** An object off the path to the records, with a kept field somewhere inside. */
export const TOWARD_KEPT = 5;
export const KEPT = 6;
export const PIVOT = 7;
export const PIVOT_PAIRS = 8;
export const UNPACK = 9;
export const DECLARED_VALUE = 10;
export const ONLY_OBJECT = 11;
/** JavaScript computes the value, with the rule's `make`. */
export const COMPUTED_BY_HOST = 12;
/** A string by the sender's schema. If it looks like a timestamp, JavaScript marks it so that it stays a string. */
export const TYPED_TEXT = 13;

// Results of `takeRecord`: what became of a record on the reference path.
export const NOT_TAKEN = -1;
export const NO_ROW = 0;
export const ONE_ROW = 1;

// Flags: what a declared schema asks of a path.
export const REQUIRED = 1;
export const NULLABLE = 2;
/** The schema constrains more than the type, so each value goes to the validator. */
export const CHECKED = 4;
/** A number's size, or a text's length, has limits. */
export const BOUNDED = 8;
/** A number that the kernel can validate alone, so that it may be stored as `PRECONVERTED`. */
export const PRECONVERTS = 16;

// Conversions: the column type to convert to. A decimal's code is TO_DECIMAL + 64 * scale + 4096 * precision.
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
/** Sixteen bytes, for a decimal column whose cells all fit 64 bits. */
export const AS_WIDENED = 4;
export const AS_TEXT = 5;
/**
 * Sixteen bytes, big-endian. A cell holds a 64-bit integer, or, if its head is `WIDE`, the address of sixteen bytes.
 */
export const AS_INT128 = 6;
export const WIDE = 16 << TAG_BITS;

// How the cells of a CSV column are read.
export const CSV_TEXT = 0;
export const CSV_BOOLEAN = 1;
export const CSV_POINT_NUMBER = 2;
export const CSV_COMMA_NUMBER = 3;

// Traits: what the cells of a CSV column have shown so far. A column has every trait of any of its cells.
export const NOT_BOOLEAN = 1;
/** No number, if the decimal mark is a point. */
export const NOT_POINT_NUMBER = 2;
export const NOT_COMMA_NUMBER = 4;
export const HAS_POINT = 8;
export const HAS_COMMA = 16;
export const ONLY_TEXT = NOT_BOOLEAN | NOT_POINT_NUMBER | NOT_COMMA_NUMBER;

/** Follows each cell in a row's canonical text, which is the same however the row is quoted and delimited. */
export const CELL_END = 0x1f;
