/** The kernel's callbacks into JavaScript. `src/shape/fast-path/kernel-host.ts` implements them. */

/** A key has appeared for the first time under `parent`. JavaScript answers by calling `setRule`. */
export declare function onNewPath(path: i32, parent: i32, key: i32, length: i32): void;
/** Asks the declared schema's validator about a value that the kernel cannot check alone. */
export declare function accepts(path: i32, value: i32): bool;
/** Writes the canonical text of a valid array in newly allocated memory. Returns its length, or -1. */
export declare function writeCanonical(start: i32, length: i32): i32;
/** Has JavaScript compute a value and add it to a row. Returns false if the value is rejected. */
export declare function takeValue(path: i32, start: i32, length: i32, row: i32): bool;
/** Sends a record that is valid JSON down the reference path. Returns `ONE_ROW`, `NO_ROW` or `NOT_TAKEN`. */
export declare function takeRecord(start: i32, length: i32, row: i32): i32;
/** While reading a file: a kept field has been added to a range of rows. */
export declare function onKept(path: i32, start: i32, length: i32, firstRow: i32, endRow: i32): void;
/** Discard whatever was read from the address `start` on, and the rows from `row` on. */
export declare function onTakeBack(start: i32, row: i32): void;
