/** The hot loops of ingest, in AssemblyScript: JSON to values, values to cells, and cells to Parquet's pages. */

export { allFit, convert, lastMisfits } from './convert';
export { nextRow, readMessage, readRun, setRoots, trailEnd } from './document';
export { allocate, clear, freeFrom } from './memory';
export { encodeColumn } from './pages';
export { clearPlaces, describe, newPlace } from './place';
export { setKeepsSpelling } from './tokens';
export { merge, pick } from './value';
