import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { isTableName } from '../schema/names';
import { suggestion } from '../text';
import { LAYERS, type Lake, type Layer } from './lake';

export interface TableReference {
  layer: Layer;
  name: string;
}

export class NoSuchTableError extends TableError {}

/** The table that SQL means by a name. As everywhere in SQL, case does not matter. */
export async function findTable(lake: Lake, { layer, name }: TableReference): Promise<DeltaTable> {
  if (isTableName(name) && (await lake.table(layer, name).refresh()).exists) return lake.table(layer, name);
  const match = (await lake.tableNames(layer)).find((other) => other.toLowerCase() === name.toLowerCase());
  if (match !== undefined && (await lake.table(layer, match).refresh()).exists) return lake.table(layer, match);

  const all: string[] = [];
  for (const other of LAYERS) all.push(...(await lake.tableNames(other)).map((table) => `${other}.${table}`));
  const hint = all.length === 0 ? 'It has no tables yet: check --lake.' : suggestion(`${layer}.${name}`, all);
  throw new NoSuchTableError(`There is no table ${layer}.${name} in ${lake.store.description}. ${hint}`);
}
