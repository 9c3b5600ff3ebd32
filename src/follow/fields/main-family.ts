import type { TableVersion } from '../../delta/snapshot';
import { rowCount } from '../../delta/statistics/file-statistics';
import { nullCountIn } from '../../delta/statistics/skipping';
import type { TypeFamily } from '../../engine/functions';
import { pathOf } from '../../schema/columns';
import { type Field, familyOfType, typedFamiliesOf } from './field';

/**
 * Makes the family with the most values a field's main one, so that one stray time among numbers does not make every
 * number a problem. The counts come from the statistics of the whole source table, so batching has no effect on them.
 */
export function withCommonestFamilyFirst(
  field: Field,
  source: Pick<TableVersion, 'columns' | 'files'> | undefined,
): Field {
  const families = typedFamiliesOf(field);
  if (families.length < 2 || !source) return field;
  const counts = new Map<TypeFamily, number>();
  for (const column of source.columns.filter((candidate) => pathOf(candidate) === field.id)) {
    const family = familyOfType(String(column.type));
    // A file has no null count for a column that it lacks.
    const inFiles = source.files.map((file) => rowCount([file]) - (nullCountIn(file, column) ?? rowCount([file])));
    counts.set(
      family,
      inFiles.reduce((sum, count) => sum + count, counts.get(family) ?? 0),
    );
  }
  const byCount = families.toSorted((a, b) => (counts.get(b) ?? 0) - (counts.get(a) ?? 0));
  return { ...field, held: new Set([...byCount, ...field.held]) };
}
