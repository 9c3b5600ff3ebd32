import type { Column } from '../delta/columns';
import { kindView } from '../lake/kind-view';
import { Kinds } from '../lake/kinds';
import type { Destination } from '../pipeline/destination';
import { pathOf } from '../schema/columns';
import { fold } from '../schema/names';
import { findField } from './fields/field';

/**
 * One pipeline serves all kinds, and names fields that only some of them have. Gives the type of such a field for a name
 * that one kind lacks, so that only a name that matches in no kind is a mistake.
 */
export async function fieldsElsewhere({
  lake,
  pipeline,
  kind,
}: Destination): Promise<((name: string) => string | undefined) | undefined> {
  if (!kind) return undefined;
  const bronze = lake.table('bronze', kind.bronze);
  const { columns } = await bronze.lastSeen();
  const own = (await kindView(bronze, kind.id).lastSeen()).columns;
  const { rename = {}, explode = {} } = pipeline.definition.silver ?? {};
  const isOthers = (name: string): boolean => !findField(own, name) && findField(columns, name) !== undefined;

  const inItems: Column[] = [];
  for (const { table } of Object.keys(explode).length > 0 ? Kinds.of(columns).all : []) {
    const silver = await lake.table('silver', table as string).lastSeen();
    inItems.push(...silver.columns.filter((column) => pathOf(column)?.includes('[]')));
  }

  return (name) => {
    const original = Object.keys(rename).find((old) => fold(rename[old] as string) === fold(name)) ?? name;
    if (isOthers(original)) return String(findField(columns, original)?.columns[0]?.type);
    const item = inItems.find((column) => column.name === name);
    if (item) return String(item.type);
    // The items of a list that this kind lacks may have any field.
    const lists = Object.entries(explode).filter(([, as]) => as === original || original.startsWith(`${as}_`));
    return lists.some(([list]) => isOthers(list)) ? 'string' : undefined;
  };
}
