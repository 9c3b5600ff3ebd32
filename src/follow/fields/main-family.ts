import type { Column } from '../../delta/columns';
import type { TableVersion } from '../../delta/snapshot';
import { rowCount } from '../../delta/statistics/file-statistics';
import { mayOverlap, nullCountIn } from '../../delta/statistics/skipping';
import type { TypeFamily } from '../../engine/functions';
import { pathOf } from '../../schema/columns';
import { type Field, familyOfType, type Member, typedFamiliesOf } from './field';
import { isNumeral } from './mixed';
import { type HasShown, TIMES_IN_TEXT } from './reading';
import { isInferredAsTime } from './times';

export interface SourceTable extends Pick<TableVersion, 'columns' | 'files'> {
  /** Such as `silver.orders`. */
  name?: string;
}

/** Text that starts with a year. */
const YEARS = [{ from: '0000', to: '9999\u{10ffff}' }];
const COUNTS = [1, 2, 3, 4, 8, 32, 256, 4096];

/**
 * A field with the families that its values really have, the commonest first. `source` is the whole table that it comes
 * from, so the counts cover earlier batches too. Those of text are estimates.
 *
 * Bronze keeps times as text if other text came first, and such a field must be read as if the times had come first. With
 * the commonest family first, one stray time among numbers does not make every number a problem.
 */
export async function withFamiliesOfValues(
  field: Field,
  hasShown: HasShown,
  source: SourceTable | undefined,
  marksTextOnPurpose: boolean,
): Promise<Field> {
  const columns = source?.columns.filter((column) => pathOf(column) === field.id) ?? [];
  const text = columns.find(({ type }) => type === 'string');
  const mayHaveYears = !source || !text || source.files.some((file) => mayOverlap(file, text, YEARS));
  const mayHaveTextTimes = field.held.has('text') && !field.held.has('time') && mayHaveYears;
  const hasTextTimes = mayHaveTextTimes && (await hasTimesBehindText(hasShown, marksTextOnPurpose));
  const families: TypeFamily[] = [...(hasTextTimes ? (['time'] as const) : []), ...typedFamiliesOf(field)];
  if (families.length < 2 || !source) return { ...field, held: new Set([...families, ...field.held]) };

  const shares = await sharesOfText(hasShown);
  const shareIn = (column: Column, family: TypeFamily): number =>
    column === text ? (shares[family] ?? 0) : Number(familyOfType(String(column.type)) === family);
  const countOf = (family: TypeFamily): number =>
    columns.reduce((sum, column) => sum + valuesIn(source, column) * shareIn(column, family), 0);
  const byCount = families.toSorted((a, b) => countOf(b) - countOf(a));
  // A `where` may have left no values to count. Numbers then go first, since `floor(avg(amount))` takes nothing else.
  if (families.includes('number') && families.every((family) => countOf(family) === 0)) byCount.unshift('number');
  return { ...field, held: new Set([...byCount, ...field.held]) };
}

/**
 * Whether a field's text has ever been so plentiful that it could decide the commonest family. Text is counted only once
 * a field has two families, so the table must then be rebuilt, to count the earlier text too.
 */
export async function canTextDecide(field: Field, hasShown: HasShown, source: SourceTable): Promise<boolean> {
  const families = typedFamiliesOf(field);
  if (families.length < 2) return false;
  const countOf = (family: TypeFamily): number =>
    source.columns
      .filter((column) => pathOf(column) === field.id && familyOfType(String(column.type)) === family)
      .reduce((sum, column) => sum + valuesIn(source, column), 0);
  const [most = 0, second = 0] = families.map(countOf).sort((a, b) => b - a);
  return hasShown('text-can-decide', () => String(countOf('text') > 0 && most - second <= countOf('text')));
}

/** Bronze does not record that a pipeline asked for text. There, a text column of only times is taken to be such. */
async function hasTimesBehindText(hasShown: HasShown, marksTextOnPurpose: boolean): Promise<boolean> {
  if (!(await hasShown(`${TIMES_IN_TEXT}-iso`, ofText(isInferredAsTime)))) return false;
  return (
    marksTextOnPurpose ||
    hasShown(
      'other-than-iso',
      ofText((text) => `NOT ${isInferredAsTime(text)}`),
    )
  );
}

/** Estimates how much of a field's text is times, and how much is numerals. Statistics do not tell. */
async function sharesOfText(hasShown: HasShown): Promise<Partial<Record<TypeFamily, number>>> {
  const times = await mostInABatch(hasShown, `${TIMES_IN_TEXT}-count`, isInferredAsTime);
  const numerals = await mostInABatch(hasShown, 'numerals-count', isNumeral);
  if (times + numerals === 0) return {};
  const isOther = (text: string): string => `NOT (${isInferredAsTime(text)} OR ${isNumeral(text)})`;
  const all = times + numerals + (await mostInABatch(hasShown, 'other-count', isOther));
  return { time: times / all, number: numerals / all };
}

/** The highest of `COUNTS` that the texts which pass a test have reached in one batch. */
async function mostInABatch(hasShown: HasShown, fact: string, test: (text: string) => string): Promise<number> {
  let reached = 0;
  for (const count of COUNTS) {
    const isReached = ofText((text) => `count(*) FILTER (${test(text)}) OVER () >= ${count}`);
    if (!(await hasShown(`${fact}-${count}`, isReached))) break;
    reached = count;
  }
  return reached;
}

function ofText(test: (text: string) => string): (members: readonly Member[]) => string | undefined {
  return (members) => {
    const text = members.find(({ type }) => type === 'string')?.sql;
    return text && test(text);
  };
}

function valuesIn({ files }: SourceTable, column: Column): number {
  // A file has no null count for a column that it lacks.
  return files.reduce((sum, file) => sum + rowCount([file]) - (nullCountIn(file, column) ?? rowCount([file])), 0);
}
