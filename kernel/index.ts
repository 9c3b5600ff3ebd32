/**
 * The hot loops of ingest, in AssemblyScript: JSON and CSV to packed values, values to a column's cells, and cells to Parquet
 * pages. `src/kernel/kernel.ts` calls these exports by name, and `src/kernel/codes.ts` has the layout of a value.
 *
 * Pointers are `i32` addresses. A function that reads JSON takes the address `at` and returns the address after what it
 * read, or 0 to leave the input to JavaScript's reference path. Further results are left in module variables.
 */

export { pastAlikeItems, setPattern } from './alike';
export { convert, lastMisfits } from './convert';
export { csvLineBreaks, csvNonAsciiRows, csvTextEnd, nameCsvColumn, readRows, setCsv } from './csv';
export { deflate, deflatedBytes, deflatedEnd } from './deflate';
export { canonicalTextEnd, nextRow, readChunk, readMessage, setKept, setRoots } from './document';
export { prepareDecoding } from './encoding';
export { setEnvelopes } from './envelope';
export { gunzip } from './gzip';
export { allocate, clear, freeFrom } from './memory';
export { lastTextBytes, listOrigins, readMessages } from './messages';
export { encodeColumn } from './pages';
export { clearPaths, newPath, setBounds, setRule } from './path';
export { readTimes } from './time-list';
export { setKeepsSpelling } from './tokens';
export { merge, packIntegerDoubles, pick, spread } from './value';
