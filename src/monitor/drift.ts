import type { Column } from '../delta/columns';
import type { Add } from '../delta/log/actions';
import { Snapshot } from '../delta/snapshot';
import { INDEXED_COLUMNS, rowCount, statisticsOf } from '../delta/statistics/file-statistics';
import { nullsIn } from '../delta/statistics/skipping';
import type { DeltaTable } from '../delta/table';
import { unlessUnreadable } from '../errors';
import { type Field, fieldsOf } from '../follow/fields/field';
import { kindView } from '../lake/kind-view';
import { Kinds, NO_KIND } from '../lake/kinds';
import type { Lake } from '../lake/lake';
import { isSettled, isSibling, pathOf } from '../schema/columns';
import { grouped } from '../text';

/** A field that has held more than one kind of value. */
export interface DriftingField {
  table: string;
  name: string;
  /** A count is absent where the table's statistics do not tell. */
  types: { type: string; count?: number }[];
  /** Silver has it in one type. */
  isSettled: boolean;
}

/** The fields of a bronze table, and of its lists' items in silver, whose senders disagree on their type. */
export async function driftingFields(lake: Lake, name: string): Promise<DriftingField[]> {
  const bronze = lake.table('bronze', name);
  const kinds = Kinds.of((await bronze.lastSeen()).columns);
  if (!kinds.isSplit) return driftingIn(bronze, lake.table('silver', name));
  // Kinds may differ from each other as they like.
  const found: DriftingField[] = [];
  for (const { id, table = name } of [...kinds.all, { id: NO_KIND, table: name }]) {
    const silver = lake.table('silver', table);
    const fields = await driftingIn(kindView(bronze, id), silver);
    found.push(...fields.map((field) => ({ ...field, table: silver.name })));
  }
  return found;
}

async function driftingIn(bronze: DeltaTable, silver: DeltaTable): Promise<DriftingField[]> {
  const inSilver = (await silver.lastSeen().catch(unlessUnreadable)) ?? new Snapshot();
  const settledPaths = inSilver.columns.filter(isSettled).map(pathOf);
  const found: DriftingField[] = [];
  for (const [table, snapshot] of [
    [bronze, await bronze.lastSeen()],
    [silver, inSilver],
  ] as const) {
    const isOwn = (field: Field): boolean => table === bronze || field.id.includes('[]');
    for (const field of fieldsOf(snapshot.columns).filter((candidate) => candidate.held.size > 1 && isOwn(candidate))) {
      const types = field.columns.map((column) => ({ type: String(column.type), count: valuesIn(snapshot, column) }));
      found.push({ table: table.name, name: field.name, types, isSettled: settledPaths.includes(field.id) });
    }
  }
  return found;
}

function valuesIn({ files }: Snapshot, column: Column): number | undefined {
  let count = 0;
  for (const file of files.values()) {
    const nulls = nullsIn(file, column);
    if (nulls === undefined && !lacksColumn(file, column)) return undefined;
    count += nulls === undefined ? 0 : rowCount([file]) - nulls;
  }
  return count;
}

/** Good enough for a count: Silt keeps statistics for every sibling, and for every column of a narrow file. */
function lacksColumn(file: Add, column: Column): boolean {
  const { nullCount } = statisticsOf(file);
  return nullCount !== undefined && (isSibling(column) || Object.keys(nullCount).length < INDEXED_COLUMNS);
}

export function heldTypes({ types }: DriftingField): string {
  return types.map(({ type, count }) => (count === undefined ? type : `${grouped(count)} ${type}`)).join(', ');
}

export function describeDrift(field: DriftingField): string {
  const { table, name, isSettled: settled } = field;
  return `${name} in ${table} has held ${heldTypes(field)}. ${settled ? 'Silver settles it.' : 'Settle it with silver.types.'}`;
}
