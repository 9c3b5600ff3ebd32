import type { Rows } from '../../delta/files/scan';
import { coalesced, converted, NEAREST } from '../../follow/fields/convert';
import { type Field, findField } from '../../follow/fields/field';
import type { KMeansModel } from '../../pipeline/definition';
import { digest } from '../../text';

// SQL for a k-means model: its features, and the distance from a row to each cluster centre.

/** A digest of everything that decides a score. */
export function versionOf({ features, centres, measure = 'euclidean', scaling }: KMeansModel): string {
  return digest(JSON.stringify([features, centres, measure, scaling?.mean, scaling?.deviation])).slice(0, 12);
}

/** SQL for a named feature, or undefined if there is no such field. */
export function featureOf({ columns }: Pick<Rows, 'columns'>, name: string): string | undefined {
  const field = findField(columns, name);
  return field && featureValue(field);
}

/** SQL for a field as a double. Booleans are 1 and 0, and anything that is not a finite number is null. */
export function featureValue({ members }: Field): string {
  const numbers = members.map((member) =>
    member.type === 'boolean' ? `${member.sql}::DOUBLE` : converted([member], NEAREST),
  );
  const value = coalesced(numbers, 'double');
  return `CASE WHEN isfinite(${value}) THEN ${value} END`;
}

/** SQL for the list of a row's distances from each centre, as Spark ML measures them. */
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
