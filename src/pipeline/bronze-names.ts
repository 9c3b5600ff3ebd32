import type { Column } from '../delta/columns';
import type { Remark } from '../lake/report';
import { pathOf } from '../schema/columns';
import { parsePath, pathOfKeys } from '../shape/paths';
import { KEPT_MARK } from '../shape/pick';
import { LEFTOVER_MARK } from '../shape/pivot';
import { suggestion } from '../text';
import type { Definition } from './definition';

/** Finds the paths under `bronze` that have matched nothing. `known` are a sample's paths, from the top of its documents. */
export function bronzeRemarks(
  { bronze = {} }: Definition,
  columns: readonly Column[],
  known: readonly string[] = [],
): Remark[] {
  const paths = columns.flatMap((column) => pathOf(column) ?? []);
  const has = (path: string): boolean => paths.some((other) => other === path || other.startsWith(`${path}.`));
  const remarks: Remark[] = [];

  for (const [name, path] of Object.entries(bronze.keep ?? {})) {
    if (!has(pathOfKeys([KEPT_MARK + name]))) remarks.push(unmatched(['bronze', 'keep', name], path, known));
  }
  for (const [written, { name, value }] of Object.entries(bronze.pivot ?? {})) {
    const path = pathOfKeys(parsePath(written));
    const place = ['bronze', 'pivot', written];
    if (has(path)) continue;
    if (name === undefined || value === undefined || !has(path + LEFTOVER_MARK)) {
      if (!has(path + LEFTOVER_MARK)) remarks.push(unmatched(place, written, paths.flatMap(withParents)));
      continue;
    }
    // The list is there, and none of its items was a pair.
    const keys = known
      .filter((other) => `.${other}`.includes(`.${path}.`))
      .map((other) => parsePath(other).at(-1) as string);
    for (const [key, word] of Object.entries({ name, value })) {
      if (!keys.includes(word))
        remarks.push(unmatched([...place, key], word, keys, keys.length === 0 ? 'or the other key of its pairs ' : ''));
    }
  }
  return remarks;
}

/** For a name that matches nothing. `valid` are those that would. */
export function unmatched(place: readonly string[], word: string, valid: readonly string[], or = ''): Remark {
  const hint = suggestion(word, [...new Set(valid)]);
  return { place, word, text: `"${word}" ${or}has matched nothing so far. ${hint}`.trim(), isMistake: true };
}

function withParents(path: string): string[] {
  const keys = parsePath(path);
  return keys.map((_, index) => pathOfKeys(keys.slice(0, index + 1)));
}
