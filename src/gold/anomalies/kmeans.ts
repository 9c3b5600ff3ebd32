import { findColumn } from '../../delta/columns';
import type { Rows } from '../../delta/scan';
import { identifier } from '../../engine/sql';
import type { KMeansModel } from '../../pipeline/definition';
import { pathOf } from '../../schema/columns';
import { digest } from '../../text';

/** A digest of everything that decides a score. */
export function versionOf({ features, centres, measure = 'euclidean', scaling }: KMeansModel): string {
  return digest(JSON.stringify([features, centres, measure, scaling?.mean, scaling?.deviation])).slice(0, 12);
}

/** A column's values as doubles, from its siblings too; null for what is no finite number. Undefined if there is no such column. */
export function featureOf({ columns }: Pick<Rows, 'columns'>, name: string): string | undefined {
  const named = findColumn(columns, name);
  if (!named) return undefined;
  const family = columns.filter(
    (other) => other === named || (pathOf(named) !== undefined && pathOf(other) === pathOf(named)),
  );
  const value = `coalesce(${family.map((member) => `TRY_CAST(${identifier(member.name)} AS DOUBLE)`)})`;
  return `CASE WHEN isfinite(${value}) THEN ${value} END`;
}

/** A list of a row's distances from each centre, as Spark ML measures them. */
export function distancesOf({ centres, measure, scaling }: KMeansModel, features: readonly string[]): string {
  const double = (value: number | undefined): string => `'${value}'::DOUBLE`;
  const point = features.map((value, at) =>
    scaling ? `((${value} - ${double(scaling.mean[at])}) / ${double(scaling.deviation[at])})` : value,
  );
  const sum = (term: (value: string, at: number) => string): string => point.map(term).join(' + ');
  const distances = centres.map((centre) => {
    if (measure !== 'cosine') return `sqrt(${sum((value, at) => `pow(${value} - ${double(centre[at])}, 2)`)})`;
    const product = sum((value, at) => `${value} * ${double(centre[at])}`);
    return `1 - (${product}) / nullif(sqrt(${sum((value) => `pow(${value}, 2)`)}), 0) / ${double(Math.hypot(...centre))}`;
  });
  return `[${distances.join(', ')}]`;
}
