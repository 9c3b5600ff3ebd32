import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { isTableName } from '../schema/names';
import { suggestion } from '../text';
import { HIDDEN_LOG, LAYERS, type Lake, type Layer, layerAndNameOf } from './lake';

export interface TableReference {
  layer: Layer;
  name: string;
  /** The query's other spellings of the name, such as `Orders` beside `orders`. SQL ignores case, so all must mean one table. */
  otherCases?: readonly string[];
}

export class NoSuchTableError extends TableError {}

/** Whether this is the hidden Delta log that tracks the files of silver's JSON Lines copy. */
export function isJsonLines({ root }: DeltaTable): boolean {
  return root.endsWith(`/${HIDDEN_LOG}`);
}

/**
 * The table that a name in SQL refers to; for a JSON Lines copy, its hidden log. The name may be in another case than
 * the table's folder, as long as only one table matches.
 */
export async function findTable(lake: Lake, { layer, name, otherCases = [] }: TableReference): Promise<DeltaTable> {
  const table = await tableCalled(lake, layer, name);
  for (const other of otherCases) {
    const sameName = await tableCalled(lake, layer, other);
    if (sameName === table) continue;
    // Where the file system ignores case, both names open one folder.
    const folders = await lake.store.folders(layer);
    if (![table, sameName].every((found) => folders.includes(layerAndNameOf(found).name))) continue;
    throw new TableError(
      `${layer}.${name} and ${layer}.${other} are two tables whose names differ only by case, and one query cannot tell them apart. Query each alone, or give one another name.`,
    );
  }
  return table;
}

async function tableCalled(lake: Lake, layer: Layer, name: string): Promise<DeltaTable> {
  const exact = isTableName(name) ? await tableIn(lake, layer, name) : undefined;
  if (exact) return exact;

  const matches: DeltaTable[] = [];
  for (const folder of await lake.store.folders(layer)) {
    const table = folder.toLowerCase() === name.toLowerCase() ? await tableIn(lake, layer, folder) : undefined;
    if (table) matches.push(table);
  }
  if (matches.length > 1) {
    const names = matches.map((table) => `${layer}.${layerAndNameOf(table).name}`).join(' or ');
    throw new TableError(`${layer}.${name} could be ${names}. Write the name in the exact case of one of them.`);
  }
  if (matches[0]) return matches[0];

  const all = await allNames(lake);
  const hint = all.length === 0 ? 'It has no tables yet: check --lake.' : suggestion(`${layer}.${name}`, all);
  throw new NoSuchTableError(`There is no table ${layer}.${name} in ${lake.store.description}. ${hint}`);
}

async function tableIn(lake: Lake, layer: Layer, folder: string): Promise<DeltaTable | undefined> {
  const paths = layer === 'silver' ? [folder, `${folder}/${HIDDEN_LOG}`] : [folder];
  for (const path of paths) {
    const table = lake.table(layer, path);
    if ((await table.refresh()).exists) return table;
  }
  return undefined;
}

async function allNames(lake: Lake): Promise<string[]> {
  const names = new Set<string>();
  for (const layer of LAYERS) {
    for (const { name, hidden } of await lake.foldersOf(layer)) {
      if (hidden.includes('_delta_log') || hidden.includes(HIDDEN_LOG)) names.add(`${layer}.${name}`);
    }
  }
  return [...names];
}
