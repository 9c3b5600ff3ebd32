import type { Add } from '../log/actions';
import { STATISTICS_TAG, statisticsOf } from '../statistics/file-statistics';
import { TIMES_TAG } from '../statistics/time-spans';

/**
 * A copy of an `add` action whose statistics and tags use a view's column names. `storedNames` maps each of the view's
 * names to the name in the file.
 */
export function withRenamedColumns(file: Add, storedNames: ReadonlyMap<string, string>): Add {
  if ([...storedNames].every(([viewName, stored]) => viewName === stored)) return { ...file };
  const renamed = <T>(values: Record<string, T> = {}, prefix = ''): Record<string, T> => {
    const known = [...storedNames].filter(([, stored]) => Object.hasOwn(values, prefix + stored));
    return Object.fromEntries(known.map(([viewName, stored]) => [prefix + viewName, values[prefix + stored] as T]));
  };
  const { numRecords, minValues, maxValues, nullCount } = statisticsOf(file);
  const stats = {
    numRecords,
    minValues: renamed(minValues),
    maxValues: renamed(maxValues),
    nullCount: renamed(nullCount),
  };
  // Drop the statistics tag. `provesAbsence` goes by a column's name, so it would be wrong about a renamed column.
  const keptTags = Object.entries(file.tags ?? {}).filter(
    ([tag]) => tag !== STATISTICS_TAG && !tag.startsWith(TIMES_TAG),
  );
  const tags = { ...Object.fromEntries(keptTags), ...renamed(file.tags ?? {}, TIMES_TAG) };
  return { ...file, stats: JSON.stringify(stats), tags };
}
