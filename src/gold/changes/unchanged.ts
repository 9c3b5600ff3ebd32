import type { Column } from '../../delta/columns';
import { identifier } from '../../engine/sql';
import { isPlaceholder } from '../../follow/fields/placeholders';
import type { ChangeRules } from '../../pipeline/change-rules';
import { pathOf } from '../../schema/columns';
import { parsePath, pathOfKeys } from '../../shape/records/paths';

// Postgres leaves large (TOASTed) values out of an update that did not change them, and Debezium sends a placeholder
// such as `__debezium_unavailable_value` instead. Such a column must keep its previous value.
// https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-toasted-values

/**
 * In a map, the placeholder comes as a key, and so is flattened into a column such as
 * `tags.__debezium_unavailable_value`. For such a column, gives the path of the map.
 */
export function unchangedMapPath(
  { unchanged = [] }: Pick<ChangeRules, 'unchanged'>,
  column: Column,
): string | undefined {
  const keys = parsePath(pathOf(column) ?? '');
  return keys.length > 1 && unchanged.includes(keys.at(-1) as string) ? pathOfKeys(keys.slice(0, -1)) : undefined;
}

/** For each field path, SQL for whether a source row has a placeholder there. `values` replace the bare columns. */
export function unchangedConditions(
  rules: ChangeRules,
  copied: readonly Column[],
  all: readonly Column[],
  values?: ReadonlyMap<Column, string>,
): Map<string, string> {
  const conditions = new Map<string, string>();
  const add = (path: string, condition: string): void => {
    const other = conditions.get(path);
    conditions.set(path, other ? `(${other} OR ${condition})` : condition);
  };

  for (const column of copied.filter(({ type }) => type === 'string')) {
    const [path, condition] = [pathOf(column), isPlaceholder(rules, values?.get(column) ?? identifier(column.name))];
    if (path !== undefined && condition) add(path, condition);
  }
  for (const column of all) {
    const path = unchangedMapPath(rules, column);
    if (path !== undefined) add(path, `${identifier(column.name)} IS NOT NULL`);
  }
  return conditions;
}
