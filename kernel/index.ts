/** The hot loops of ingest, in AssemblyScript: JSON to values, values to cells, and cells to Parquet's pages. */

export { allFit, convert, lastMisfits } from './convert';
export { deflate, deflatedBytes, deflatedEnd } from './deflate';
export { nextRow, readMessage, readMessages, readRun, setKept, setRoots, trailEnd } from './document';
export { setEnvelopes } from './envelope';
export { allocate, clear, freeFrom } from './memory';
export { encodeColumn } from './pages';
export { bound, clearPlaces, describe, newPlace } from './place';
export { readTimes } from './time-list';
export { setKeepsSpelling } from './tokens';
export { merge, packWhole, pick, spread } from './value';
