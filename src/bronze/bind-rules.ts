import type { Pipeline } from '../pipeline/pipeline';
import type { BindRules } from '../schema/bind';
import { keptNamesOf } from '../schema/kept-names';
import { cleanName, foldCase } from '../schema/names';

/** The rules by which bronze names and types a pipeline's fields. */
export function bronzeBindRules({ bind, definition }: Pipeline): BindRules {
  const keepsText = withLoneObjectNames(bind.keepsText ?? new Set(), definition.silver?.explode ?? {});
  return { ...bind, keepsText, keptNames: keptNamesOf(definition.bronze?.keep) };
}

/**
 * Adds the names that an item's fields have in bronze when a lone object comes in its list's place. With
 * `"explode": { "lines": "line" }`, silver's `line_at` is then bronze's `lines_at`.
 */
function withLoneObjectNames(names: ReadonlySet<string>, explode: Readonly<Record<string, string>>): Set<string> {
  const all = new Set(names);
  // The last list first, since it may lie in the items of an earlier one.
  for (const [list, prefix] of Object.entries(explode).toReversed()) {
    const start = prefix && foldCase(cleanName(`${prefix}_`));
    const inItems = [...all].filter((name) => name.startsWith(start));
    for (const name of inItems) all.add(foldCase(cleanName(`${list}_${name.slice(start.length)}`)));
  }
  return all;
}
