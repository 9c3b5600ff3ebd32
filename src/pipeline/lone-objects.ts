import { cleanName, foldCase } from '../schema/names';

/**
 * Adds the names that an item's fields have in bronze when a lone object comes in its list's place. With
 * `"explode": { "lines": "line" }`, silver's `line_at` is then bronze's `lines_at`.
 */
export function withLoneObjectNames(
  names: ReadonlySet<string>,
  explode: Readonly<Record<string, string>>,
): Set<string> {
  const all = new Set(names);
  // The last list first, since it may lie in the items of an earlier one.
  for (const [list, prefix] of Object.entries(explode).toReversed()) {
    const start = prefix && foldCase(cleanName(`${prefix}_`));
    const inItems = [...all].filter((name) => name.startsWith(start));
    for (const name of inItems) all.add(foldCase(cleanName(`${list}_${name.slice(start.length)}`)));
  }
  return all;
}
