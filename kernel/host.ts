/** What the kernel asks of JavaScript. See `src/kernel/kernel.ts`. */

/** A key has come for the first time. The answer is a call of `describe`. */
export declare function onPlace(place: i32, parent: i32, key: i32, length: i32): void;
/** Whether a declared schema takes a value that its type alone does not settle. */
export declare function accepts(place: i32, value: i32): bool;
/** Writes a valid array as Silt spells it, in new memory. Gives the length, or -1. */
export declare function respell(start: i32, length: i32): i32;
/** Adds a valid value to a row. False if that cannot be done. */
export declare function takeValue(place: i32, start: i32, length: i32, row: i32): bool;
/** Gives a valid record to the general path. */
export declare function takeRecord(start: i32, length: i32, row: i32): i32;
/** In a file: a kept field has joined some rows. */
export declare function onKept(place: i32, start: i32, length: i32, firstRow: i32, endRow: i32): void;
/** What was read from an address on, into the rows from this one on, does not count. */
export declare function onTakeBack(start: i32, row: i32): void;
