import type { Column } from '../delta/columns';
import type { PipelineFinding } from '../lake/report';
import { pathOf } from '../schema/columns';
import { foldCase } from '../schema/names';
import { parsePath, pathOfKeys } from '../shape/records/paths';
import { KEPT_MARK } from '../shape/records/pick';
import { LEFTOVER_MARK } from '../shape/records/pivot';
import { sharedSteps, withinRecords } from '../shape/records/reshape';
import { nearestTo } from '../text';
import type { BronzeDefinition, Definition } from './definition';

// Finds paths in a pipeline file that match nothing in the data, which usually means that they are misspelt.

const MAX_CHOICES_SHOWN = 30;

/**
 * The paths under `bronze` that have matched nothing. `sample` lists every path in a sample's documents, from the top.
 */
export function unknownBronzePaths(
  { bronze = {} }: Definition,
  columns: readonly Column[],
  sample?: readonly string[],
): PipelineFinding[] {
  const samplePaths = sample ?? [];
  const paths = columns.flatMap((column) => pathOf(column) ?? []);
  const has = (path: string): boolean => paths.some((other) => other === path || other.startsWith(`${path}.`));
  // `unpack` and `maps` are checked only against a sample. Live data may lack them for a time, or in some kinds.
  const findings: PipelineFinding[] = sample ? unknownUnpackAndMapPaths(bronze, paths, samplePaths) : [];

  for (const [name, path] of Object.entries(bronze.keep ?? {})) {
    if (!has(pathOfKeys([KEPT_MARK + name]))) findings.push(unknownName(['bronze', 'keep', name], path, samplePaths));
  }
  for (const [written, { name, value }] of Object.entries(bronze.pivot ?? {})) {
    const path = pathOfKeys(parsePath(written));
    const configPath = ['bronze', 'pivot', written];
    if (has(path)) continue;
    if (name === undefined || value === undefined || !has(path + LEFTOVER_MARK)) {
      if (!has(path + LEFTOVER_MARK)) findings.push(unknownName(configPath, written, paths.flatMap(withParents)));
      continue;
    }
    // The list exists, but none of its items was a name-value pair, so one of the two keys must be wrong.
    const keys = samplePaths
      .filter((other) => `.${other}`.includes(`.${path}.`))
      .map((other) => parsePath(other).at(-1) as string);
    for (const [key, word] of Object.entries({ name, value })) {
      if (!keys.includes(word)) findings.push(unknownName([...configPath, key], word, keys, keys.length === 0));
    }
  }
  return findings;
}

/** A path that neither the columns nor the sample could show, such as one inside a list, is assumed to be right. */
function unknownUnpackAndMapPaths(
  bronze: BronzeDefinition,
  columnPaths: readonly string[],
  samplePaths: readonly string[],
): PipelineFinding[] {
  const steps = bronze.records === undefined ? [] : parsePath(bronze.records);
  const inRecords = columnPaths.flatMap(withParents);
  const lists = [...columnPaths, ...Object.keys(bronze.pivot ?? {}).map((path) => pathOfKeys(parsePath(path)))];
  const mayMatch = (written: string): boolean => {
    const keys = parsePath(written);
    const path = pathOfKeys(keys);
    if (samplePaths.includes(path) || (steps.length > 0 && samplePaths.includes(`${pathOfKeys(steps)}.${path}`)))
      return true;
    const [inner] = withinRecords([{ kind: 'unpack', keys }], steps);
    // The path is a parent of `records`. The records were found, so it matched.
    if (!inner) return true;
    const innerPath = pathOfKeys(inner.keys);
    if (inRecords.includes(innerPath) || lists.some((list) => innerPath.startsWith(`${list}.`))) return true;
    const isKept = (kept: string): boolean =>
      sharedSteps(keys, parsePath(kept)) === Math.min(keys.length, parsePath(kept).length);
    return Object.values(bronze.keep ?? {}).some(isKept) || (bronze.envelope !== undefined && keys[0] === 'payload');
  };
  return (['unpack', 'maps'] as const).flatMap((key) =>
    (bronze[key] ?? []).flatMap((written, index) =>
      mayMatch(written) ? [] : [unknownName(['bronze', key, String(index)], written, [...samplePaths, ...inRecords])],
    ),
  );
}

/** The finding for a name that matches nothing. `valid` are the names that would match. */
export function unknownName(
  configPath: readonly string[],
  word: string,
  valid: readonly string[],
  isEitherOfPair?: boolean,
): PipelineFinding {
  const names = [...new Set(valid)];
  const suggestion = names.length > 0 ? nearestTo(word, names) : undefined;
  const choices = suggestion === undefined ? names.slice(0, MAX_CHOICES_SHOWN) : undefined;
  const args = { name: word, suggestion, choices, isEitherOfPair };
  return { configPath, name: word, finding: { code: 'unknown_name', args }, isMistake: true };
}

function withParents(path: string): string[] {
  const keys = parsePath(path);
  return keys.map((_, index) => pathOfKeys(keys.slice(0, index + 1)));
}

/** The parts of `split.by` that no record has had. */
export function unknownSplitFields({ split }: Definition, columns: readonly Column[]): PipelineFinding[] {
  const names = columns.flatMap((column) =>
    pathOf(column) === undefined ? [] : [pathOf(column) as string, column.name],
  );
  const matches = (written: string): boolean =>
    names.some((name) => name === written || foldCase(name) === foldCase(pathOfKeys(parsePath(written))));
  const parts = [split?.by ?? []].flat();
  const missing = parts.filter((written) => !matches(written));
  // `split.by` skips missing parts. So if another part matches, this one is a mistake only if it looks like a typo.
  return missing.map((written) => ({
    ...unknownName(['split', 'by'], written, names),
    isMistake: missing.length === parts.length || nearestTo(written, names) !== undefined,
  }));
}
