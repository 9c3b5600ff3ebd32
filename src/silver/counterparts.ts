import type { Column } from '../delta/columns';
import { type Field, findField } from '../follow/fields/field';
import { fieldAtPath, isPathUnder, movedPath } from '../follow/fields/nested';
import { isPlaceholder } from '../follow/fields/placeholders';
import { counterpartName, type RowImage } from '../pipeline/row-images';

// For silver's steps over change records. See pipeline/row-images.ts.

/** The image that a field is part of, if any. */
export function imageOf(images: readonly RowImage[], { id }: Pick<Field, 'id'>): RowImage | undefined {
  return images.find(({ field }) => isPathUnder(field, id));
}

/** `before.id` for `after.id`, and the reverse. */
export function counterpartPath(images: readonly RowImage[], path: string): string | undefined {
  const image = images.find(({ field, other }) => other !== undefined && isPathUnder(field, path));
  return image && movedPath(path, image.field, image.other as string);
}

/** The other image's field for a name. The named field itself may not have appeared yet. */
export function counterpartOf(
  images: readonly RowImage[],
  columns: readonly Column[],
  name: string,
): Field | undefined {
  if (images.length === 0) return undefined;
  const named = findField(columns, name);
  const path = named && counterpartPath(images, named.id);
  if (named) return path === undefined ? undefined : fieldAtPath(columns, path);
  const otherName = counterpartName(images, name);
  const other = otherName === undefined ? undefined : findField(columns, otherName);
  return other && imageOf(images, other) ? other : undefined;
}

/** SQL for a field's value where that is a placeholder, and null elsewhere. Undefined if it can hold none. */
export function placeholderOf(images: readonly RowImage[], field: Field): string | undefined {
  const text = field.members.find(({ type }) => type === 'string')?.sql;
  const own = images.filter((image) => isPathUnder(image.field, field.id));
  const conditions = new Set(text === undefined ? [] : own.flatMap((image) => isPlaceholder(image, text) ?? []));
  return conditions.size > 0 ? `CASE WHEN ${[...conditions].join(' OR ')} THEN ${text} END` : undefined;
}
