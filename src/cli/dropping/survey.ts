import { DroppedTableError } from '../../delta/log/dropped';
import type { Snapshot } from '../../delta/snapshot';
import type { DeltaTable } from '../../delta/table';
import { TableError } from '../../errors';
import { DEFINITION_PROPERTY } from '../../follow/fingerprint';
import { PROBLEMS_OF_PROPERTY, PROBLEMS_PROPERTY } from '../../follow/side-tables';
import { isJsonLines } from '../../lake/find-table';
import { hiddenFolderOf, isSideTableFolder, type Lake, layerAndNameOf } from '../../lake/lake';
import { inputsOf } from '../../monitor/lineage';
import { LATE_SUFFIX } from '../../pipeline/pipeline';
import { hasFiles } from '../../storage/store';

// Finds a lake's tables, and how they depend on each other, from their logs alone.

/** A table's folder, with the hidden tables in it. */
export interface TableFolder {
  /** As in `gold.totals`. */
  name: string;
  path: string;
  /** The table's own log comes last. */
  logs: DeltaTable[];
  /** Undefined if the table cannot be read, or has files but no commit yet. */
  snapshot?: Snapshot;
  /** Why it cannot be read. */
  error?: TableError;
  /** Set if a drop of that table has marked this one. */
  droppedWith?: string;
  /** The names of the tables that it reads. */
  inputs: string[];
  /** The table that it is dropped with. If that table needs it, it cannot be dropped alone. */
  owner?: { name: string; needsIt: boolean };
}

export type Survey = ReadonlyMap<string, TableFolder>;

export async function surveyOf(lake: Lake): Promise<Survey> {
  const folders = new Map<string, TableFolder>();
  const tables = await lake.allTables();
  // Hidden side tables first, so that a folder ends up with the snapshot of its own table.
  for (const table of tables.toSorted((a, b) => Number(isSideLog(b)) - Number(isSideLog(a)))) {
    const folder = folders.get(table.name) ?? folderOf(table);
    try {
      const snapshot = await table.refresh();
      if (!snapshot.exists) continue;
      if (!isSideLog(table)) folder.snapshot = snapshot;
      folder.inputs.push(...inputsOf(lake, snapshot, tables).map(({ name }) => name));
    } catch (error) {
      if (!(error instanceof TableError)) throw error;
      if (error instanceof DroppedTableError) folder.droppedWith = error.droppedWith;
      else folder.error = error;
    }
    folder.logs.push(table);
    folders.set(table.name, folder);
  }
  for (const folder of [...folders.values()]) {
    folder.owner = ownerOf(folder, folders);
    const side = sideTableOf(lake, folder);
    if (!side || folders.has(side.name) || !(await hasFiles(lake.store, `${side.root}/part-`))) continue;
    // A process stopped after it wrote the side table's first files, and before it committed them.
    folders.set(side.name, { ...folderOf(side), logs: [side], owner: { name: folder.name, needsIt: true } });
  }
  return folders;
}

function folderOf(table: DeltaTable): TableFolder {
  const { layer, name } = layerAndNameOf(table);
  return { name: table.name, path: `${layer}/${name}`, logs: [], inputs: [] };
}

function isSideLog(table: DeltaTable): boolean {
  return isSideTableFolder(hiddenFolderOf(table));
}

/** A bronze table's quarantine, or another table's problems table. */
function sideTableOf(lake: Lake, { logs, snapshot }: TableFolder): DeltaTable | undefined {
  const { layer, name } = layerAndNameOf(logs[0] as DeltaTable);
  if (layer === 'bronze') return lake.table('quarantine', name);
  const problems = snapshot?.configuration[PROBLEMS_PROPERTY];
  return problems ? lake.table(layer, problems) : undefined;
}

function ownerOf({ name, logs, snapshot, inputs }: TableFolder, folders: Survey): TableFolder['owner'] {
  if (name.startsWith('quarantine.')) return { name: name.replace('quarantine.', 'bronze.'), needsIt: false };
  if (!snapshot) return undefined;
  const { [PROBLEMS_OF_PROPERTY]: problemsOf, [DEFINITION_PROPERTY]: definition = '' } = snapshot.configuration;
  if (problemsOf) return { name: problemsOf, needsIt: true };
  const [input] = inputs;
  if (logs.every(isJsonLines) && input?.startsWith('silver.')) return { name: input, needsIt: false };

  // A table of late rows has the definition of its window table, and the columns of its input.
  const holdsRows = snapshot.columns.some((column) => column.name === '_ingested_at');
  if (!name.endsWith(LATE_SUFFIX) || !/(^|,)window:/.test(definition) || !holdsRows) return undefined;
  const windows = name.slice(0, -LATE_SUFFIX.length);
  return { name: windows, needsIt: folders.get(windows)?.snapshot?.configuration[DEFINITION_PROPERTY] === definition };
}
