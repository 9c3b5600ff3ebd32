import type { Store, StoredFile } from '../storage/store';
import { numericDigest } from '../text';

/** What the sweeps of one landing folder have dealt with. Losing it costs one more reading of each file, and no row. */
export interface SweepRecord {
  /** Files that were in place and unchanged at this time have been seen. */
  listedAt: number;
  /** No sweep is due before this time. */
  nextAt: number;
  /** Stamps of files. */
  done: number[];
  failed: number[];
}

/** It changes when a file is written or renamed. Its time alone would not do: a rename keeps that. */
export function stampOf({ path, size, modified }: StoredFile): number {
  return numericDigest(`${size} ${modified} ${path}`);
}

export async function readSweepRecord(store: Store, pipeline: string): Promise<SweepRecord> {
  const bytes = await store.read(pathOf(pipeline));
  try {
    const record = JSON.parse(bytes?.toString() ?? '') as SweepRecord;
    const hasTimes = Number.isFinite(record.listedAt) && Number.isFinite(record.nextAt);
    if (hasTimes && Array.isArray(record.done) && Array.isArray(record.failed)) return record;
  } catch {
    // Missing or damaged: the sweep starts again.
  }
  return { listedAt: 0, nextAt: 0, done: [], failed: [] };
}

export function writeSweepRecord(store: Store, pipeline: string, record: SweepRecord): Promise<void> {
  return store.write(pathOf(pipeline), Buffer.from(JSON.stringify(record)));
}

function pathOf(pipeline: string): string {
  return `jobs/sweeps/${pipeline}.json`;
}
