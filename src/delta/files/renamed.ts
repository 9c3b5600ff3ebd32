import type { Add } from '../log/actions';
import { STATISTICS_TAG, statisticsOf } from '../statistics/file-statistics';
import { TIMES_TAG } from '../statistics/time-spans';

/** A file as seen under other names. `storedNames` has the name in the file for each of them. */
export function withRenamedColumns(file: Add, storedNames: ReadonlyMap<string, string>): Add {
  if ([...storedNames].every(([own, stored]) => own === stored)) return { ...file };
  const renamed = <T>(values: Record<string, T> = {}, prefix = ''): Record<string, T> => {
    const known = [...storedNames].filter(([, stored]) => Object.hasOwn(values, prefix + stored));
    return Object.fromEntries(known.map(([own, stored]) => [prefix + own, values[prefix + stored] as T]));
  };
  const { numRecords, minValues, maxValues, nullCount } = statisticsOf(file);
  const stats = {
    numRecords,
    minValues: renamed(minValues),
    maxValues: renamed(maxValues),
    nullCount: renamed(nullCount),
  };
  // Which columns must have statistics goes by their names, so a lack of them no longer proves anything.
  const others = Object.entries(file.tags ?? {}).filter(
    ([tag]) => tag !== STATISTICS_TAG && !tag.startsWith(TIMES_TAG),
  );
  const tags = { ...Object.fromEntries(others), ...renamed(file.tags ?? {}, TIMES_TAG) };
  return { ...file, stats: JSON.stringify(stats), tags };
}
