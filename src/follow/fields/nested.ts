import type { Column } from '../../delta/columns';
import { isSibling, pathOf } from '../../schema/columns';
import { cleanName } from '../../schema/names';
import { childPath, parsePath } from '../../shape/records/paths';
import { type Field, fieldOf, findField } from './field';

// Finds fields by where they lie in the record. A column keeps its path through `rename`, `types` and `map`.

/** Whether a path lies inside one of the record's top-level fields. */
export function isPathUnder(parent: string, path: string | undefined): boolean {
  return path?.startsWith(`${childPath(undefined, parent)}.`) === true;
}

/** The same place inside another top-level field: `before.id` for `after.id`. */
export function movedPath(path: string, from: string, to: string): string {
  return childPath(undefined, to) + path.slice(childPath(undefined, from).length);
}

export function fieldAtPath(columns: readonly Column[], path: string): Field | undefined {
  const first = columns.find((column) => pathOf(column) === path && !isSibling(column));
  return first && fieldOf(columns, first);
}

/** The field of that name, or else the one that had it before it was renamed. */
export function findEvenIfRenamed(columns: readonly Column[], name: string): Field | undefined {
  const hadName = (column: Column): boolean => cleanName(parsePath(pathOf(column) ?? '').join('_')) === name;
  const found = findField(columns, name);
  const renamed = found ? undefined : columns.find((column) => !isSibling(column) && hadName(column));
  return renamed ? fieldOf(columns, renamed) : found;
}
