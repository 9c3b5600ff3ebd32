/** What the kernel asks of JavaScript. See `src/kernel/kernel.ts`. */

/** A key has come for the first time. The answer is a call of `describe`. */
export declare function onPlace(place: i32, parent: i32, key: i32, length: i32): void;
/** Whether a declared schema takes a value that its type alone does not settle. */
export declare function accepts(place: i32, value: i32): bool;
/** Writes a valid array as Silt spells it, in new memory. Gives the length, or -1. */
export declare function respell(start: i32, length: i32): i32;
