import type { Column } from '../../delta/columns';
import type { TableVersion } from '../../delta/snapshot';
import { rowCount } from '../../delta/statistics/file-statistics';
import { mayOverlap, nullCountIn } from '../../delta/statistics/skipping';
import type { TypeFamily } from '../../engine/functions';
import { pathOf } from '../../schema/columns';
import { type Field, familyOfType, type Member, typedFamiliesOf } from './field';
import { type HasShown, TIMES_IN_TEXT } from './reading';
import { isInferredAsTime } from './times';

export type SourceTable = Pick<TableVersion, 'columns' | 'files'>;

/** Text that starts with a year. */
const YEARS = [{ from: '0000', to: '9999\u{10ffff}' }];

/**
 * A field with the families that its values really have, the commonest first. `source` is the whole table that it comes
 * from, so batching has no effect.
 *
 * Bronze keeps times as text if other text came first, and such a field must be read as if the times had come first. With
 * the commonest family first, one stray time among numbers does not make every number a problem.
 */
export async function withFamiliesOfValues(
  field: Field,
  hasShown: HasShown,
  source: SourceTable | undefined,
): Promise<Field> {
  const columns = source?.columns.filter((column) => pathOf(column) === field.id) ?? [];
  const text = columns.find(({ type }) => type === 'string');
  const mayHaveYears = !source || !text || source.files.some((file) => mayOverlap(file, text, YEARS));
  const hasTextTimes =
    field.held.has('text') && !field.held.has('time') && mayHaveYears && (await hasTimesBehindText(hasShown));
  const families: TypeFamily[] = [...(hasTextTimes ? (['time'] as const) : []), ...typedFamiliesOf(field)];

  // Statistics do not tell what text holds. It is taken for those times, or else for numerals.
  const familyOf = (column: Column): TypeFamily =>
    column === text ? (hasTextTimes ? 'time' : 'number') : familyOfType(String(column.type));
  const countOf = (family: TypeFamily): number =>
    columns
      .filter((column) => familyOf(column) === family)
      .reduce((sum, column) => sum + valuesIn(source as SourceTable, column), 0);
  const byCount = families.length > 1 ? families.toSorted((a, b) => countOf(b) - countOf(a)) : families;
  return { ...field, held: new Set([...byCount, ...field.held]) };
}

/** Text that is nothing but such times was kept as text on purpose, as by `allText`. */
async function hasTimesBehindText(hasShown: HasShown): Promise<boolean> {
  const ofText =
    (test: string) =>
    (members: readonly Member[]): string | undefined => {
      const text = members.find(({ type }) => type === 'string')?.sql;
      return text && `${isInferredAsTime(text)} ${test}`;
    };
  return (await hasShown(`${TIMES_IN_TEXT}-iso`, ofText('IS TRUE'))) && hasShown('other-than-iso', ofText('IS FALSE'));
}

function valuesIn({ files }: SourceTable, column: Column): number {
  // A file has no null count for a column that it lacks.
  return files.reduce((sum, file) => sum + rowCount([file]) - (nullCountIn(file, column) ?? rowCount([file])), 0);
}
