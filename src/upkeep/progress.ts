import type { DeltaTable } from '../delta/table';

/** How far the latest sweep of a table's folder has come. Losing this is harmless: the sweep just starts again. */
export interface SweepProgress {
  startedAt: number;
  /** The prefixes, within the table, that are yet to be listed. None once the sweep is done. */
  prefixes: string[];
  /** The continuation token for the listing of the first prefix. */
  from?: string;
}

function pathOf({ root }: DeltaTable): string {
  return `${root}/_delta_log/_silt_sweep`;
}

export async function readProgress(table: DeltaTable): Promise<SweepProgress | undefined> {
  const bytes = await table.store.read(pathOf(table));
  try {
    const { startedAt, prefixes, from } = JSON.parse(bytes?.toString() ?? '{}');
    const areTexts = [...prefixes, from ?? ''].every((text) => typeof text === 'string');
    return Number.isFinite(startedAt) && Array.isArray(prefixes) && areTexts
      ? { startedAt, prefixes, from }
      : undefined;
  } catch {
    return undefined;
  }
}

export function saveProgress(table: DeltaTable, progress: SweepProgress): Promise<void> {
  return table.store.write(pathOf(table), Buffer.from(JSON.stringify(progress)));
}
