import type { Column } from '../delta/columns';
import type { Add } from '../delta/log/actions';
import { Snapshot } from '../delta/snapshot';
import { INDEXED_COLUMNS, rowCount, statisticsOf } from '../delta/statistics/file-statistics';
import { nullCountIn } from '../delta/statistics/skipping';
import type { DeltaTable } from '../delta/table';
import { ignoreUnreadableTable } from '../errors';
import { type Field, fieldsOf } from '../follow/fields/field';
import { kindView } from '../lake/kind-view';
import { Kinds, NO_KIND } from '../lake/kinds';
import type { Lake } from '../lake/lake';
import { hasDeclaredType, isSibling, pathOf } from '../schema/columns';
import { withCommas } from '../text';

/** A field that has held values of more than one type, such as `10` and `"10"`. */
export interface DriftingField {
  table: string;
  name: string;
  /** A count is absent where the table's statistics do not tell. */
  types: { type: string; count?: number }[];
  /** Whether `silver.types` declares one type for the field. */
  isSettled: boolean;
}

/** The fields of a bronze table, and of its lists' items in silver, whose senders disagree on their type. */
export async function driftingFields(lake: Lake, name: string): Promise<DriftingField[]> {
  const bronze = lake.table('bronze', name);
  const kinds = Kinds.of((await bronze.lastSeen()).columns);
  if (!kinds.isSplit) return driftingIn(bronze, lake.table('silver', name));
  // Each kind is judged alone: a field may be a number in one kind and text in another without drifting.
  const found: DriftingField[] = [];
  for (const { id, table = name } of [...kinds.all, { id: NO_KIND, table: name }]) {
    const silver = lake.table('silver', table);
    const fields = await driftingIn(kindView(bronze, id), silver);
    found.push(...fields.map((field) => ({ ...field, table: silver.name })));
  }
  return found;
}

async function driftingIn(bronze: DeltaTable, silver: DeltaTable): Promise<DriftingField[]> {
  const inSilver = (await silver.lastSeen().catch(ignoreUnreadableTable)) ?? new Snapshot();
  const declaredPaths = inSilver.columns.filter(hasDeclaredType).map(pathOf);
  const found: DriftingField[] = [];
  for (const [table, snapshot] of [
    [bronze, await bronze.lastSeen()],
    [silver, inSilver],
  ] as const) {
    // Silver repeats bronze's fields. Only those of exploded items, with `[]` in their path, are new there.
    const isNewHere = (field: Field): boolean => table === bronze || field.id.includes('[]');
    for (const field of fieldsOf(snapshot.columns).filter(
      (candidate) => candidate.held.size > 1 && isNewHere(candidate),
    )) {
      const types = field.columns.map((column) => ({ type: String(column.type), count: valuesIn(snapshot, column) }));
      found.push({ table: table.name, name: field.name, types, isSettled: declaredPaths.includes(field.id) });
    }
  }
  return found;
}

/** Counts a column's non-null values from the files' statistics. Undefined if some file does not tell. */
function valuesIn({ files }: Snapshot, column: Column): number | undefined {
  let count = 0;
  for (const file of files.values()) {
    const nulls = nullCountIn(file, column);
    if (nulls === undefined && !lacksColumn(file, column)) return undefined;
    count += nulls === undefined ? 0 : rowCount([file]) - nulls;
  }
  return count;
}

/**
 * Whether missing statistics mean that the file has no such column. Silt writes statistics for every sibling, and for
 * every column of a narrow file. Other writers may not, which is acceptable for a count that is only shown.
 */
function lacksColumn(file: Add, column: Column): boolean {
  const { nullCount } = statisticsOf(file);
  return nullCount !== undefined && (isSibling(column) || Object.keys(nullCount).length < INDEXED_COLUMNS);
}

export function describeTypeCounts({ types }: DriftingField): string {
  return types.map(({ type, count }) => (count === undefined ? type : `${withCommas(count)} ${type}`)).join(', ');
}

export function describeDrift(field: DriftingField): string {
  const { table, name, isSettled } = field;
  return `${name} in ${table} has held ${describeTypeCounts(field)}. ${isSettled ? 'Silver settles it.' : 'Settle it with silver.types.'}`;
}
