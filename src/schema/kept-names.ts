import type { Column } from '../delta/columns';
import { findColumn } from '../delta/columns';
import { pathOfKeys } from '../shape/records/paths';
import { KEPT_MARK } from '../shape/records/pick';
import { isSibling, pathOf } from './columns';
import { cleanName } from './names';

// A name in `bronze.keep` belongs to the kept field, and not to a record's own field of that name.

/** The column names that `bronze.keep` gives, by the kept field's path. */
export function keptNamesOf(keep: Readonly<Record<string, string>> = {}): Map<string, string> {
  return new Map(Object.keys(keep).map((name) => [pathOfKeys([KEPT_MARK + name]), cleanName(name)]));
}

export function isKept(column: Column): boolean {
  return pathOf(column)?.startsWith(KEPT_MARK) ?? false;
}

/** The kept fields that are stored under another name, because a column had theirs before `keep` reserved it. */
export function displacedKeptFields(
  columns: readonly Column[],
  keptNames: ReadonlyMap<string, string>,
): { kept: Column; holder: Column }[] {
  return [...keptNames].flatMap(([path, name]) => {
    const kept = columns.find((column) => pathOf(column) === path && !isSibling(column));
    const holder = findColumn(columns, name);
    return kept && holder && holder !== kept && pathOf(holder) !== undefined ? [{ kept, holder }] : [];
  });
}
