import type { Column } from '../delta/columns';
import { kindView } from '../lake/kind-view';
import { Kinds } from '../lake/kinds';
import type { Destination } from '../pipeline/destination';
import { pathOf } from '../schema/columns';
import { foldCase } from '../schema/names';
import { findField } from './fields/field';

/**
 * With `split`, one definition serves every kind of record, and may name fields that only some kinds have. Such a name
 * is a mistake only if no kind has it.
 *
 * Returns a function that gives the type of a field which this kind lacks and another has. Returns undefined for a
 * pipeline that is not split.
 */
export async function typesInOtherKinds({
  lake,
  pipeline,
  kind,
}: Destination): Promise<((name: string) => string | undefined) | undefined> {
  if (!kind) return undefined;
  const bronze = lake.table('bronze', kind.bronze);
  const { columns } = await bronze.lastSeen();
  const ownColumns = (await kindView(bronze, kind.id).lastSeen()).columns;
  const { rename = {}, explode = {} } = pipeline.definition.silver ?? {};
  const isOnlyInOtherKinds = (name: string): boolean =>
    !findField(ownColumns, name) && findField(columns, name) !== undefined;

  // The fields of exploded list items have no columns in bronze, so they are looked up in each kind's silver table.
  const itemColumns: Column[] = [];
  for (const { table } of Object.keys(explode).length > 0 ? Kinds.of(columns).all : []) {
    const silver = await lake.table('silver', table as string).lastSeen();
    itemColumns.push(...silver.columns.filter((column) => pathOf(column)?.includes('[]')));
  }

  return (name) => {
    const original = Object.keys(rename).find((old) => foldCase(rename[old] as string) === foldCase(name)) ?? name;
    if (isOnlyInOtherKinds(original)) return String(findField(columns, original)?.columns[0]?.type);
    const item = itemColumns.find((column) => column.name === name);
    if (item) return String(item.type);
    // If this kind lacks an exploded list, any name under that list's prefix may be a field of its items.
    const lists = Object.entries(explode).filter(([, as]) => as === original || original.startsWith(`${as}_`));
    return lists.some(([list]) => isOnlyInOtherKinds(list)) ? 'string' : undefined;
  };
}
