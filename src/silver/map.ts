import type { Rows } from '../delta/files/scan';
import { identifier, literal } from '../engine/sql';
import { textOf } from '../follow/fields/convert';
import { type Field, fieldOfMembers, findField } from '../follow/fields/field';
import { isPathUnder } from '../follow/fields/nested';
import { computedPath, withOneColumn } from '../follow/projection';
import type { Expressions } from '../follow/sql/expressions';
import { migrateMappedCounterpart } from '../migration/changes';
import type { Labels } from '../pipeline/definition';
import { nameWithin, type RowImage } from '../pipeline/row-images';
import { dataColumn, isSibling, pathOf } from '../schema/columns';
import { cleanName } from '../schema/names';
import { pathOfKeys } from '../shape/records/paths';
import { counterpartOf, counterpartPath, imageOf, placeholderOf } from './counterparts';

const MAP = { part: 'map' };

/** Applies `silver.map`, which replaces codes by their labels. An unlisted code stays, unless `otherwise` is given. */
export function mapCodes(
  sql: Expressions,
  input: Rows,
  maps: Record<string, Labels>,
  images: readonly RowImage[],
): Rows {
  const named = new Set(Object.keys(maps).map((name) => findField(input.columns, name)?.id));
  let rows = input;
  for (const [name, labels] of Object.entries(maps)) {
    const other = counterpartOf(images, rows.columns, name);
    const found = sql.findOrReport(rows, MAP, name);
    // Which fields are counterparts depends on gold tables too, which silver's fingerprint leaves out.
    const paired = found?.columns.length ? (counterpartPath(images, found.id) ?? 'no other field') : undefined;
    if (paired) sql.binding.recordChoice(`map/${name}/counterpart`, `a pair with ${paired}`, `"${name}"`);
    if (found?.columns.length) rows = withLabels(sql, rows, found, labels, images);
    else if (labels.otherwise !== undefined) rows = withLabels(sql, rows, absent(name, images), labels, images);
    else sql.checkHiddenValues(rows, { ...MAP, name }, absent(name, images));
    if (!other || named.has(other.id)) continue;
    migrateMappedCounterpart(sql.binding, other.name);
    // The old row often has only its key, so a null there is no unlisted code.
    rows = withLabels(sql, rows, other, labels, images, { keepsNull: true });
  }
  return rows;
}

/** A field that no record has had yet. If its name says that it is part of a row image, it is placed there. */
function absent(name: string, images: readonly RowImage[]): Field {
  const parent = images.find(({ field }) => nameWithin(field, name))?.field;
  const path = parent === undefined ? computedPath(name) : pathOfKeys([parent, nameWithin(parent, name) as string]);
  return fieldOfMembers(cleanName(name), path, []);
}

function withLabels(
  sql: Expressions,
  rows: Rows,
  codes: Field,
  { values, otherwise }: Labels,
  images: readonly RowImage[],
  { keepsNull = false } = {},
): Rows {
  const [first] = codes.columns;
  sql.checkHiddenValues(rows, { ...MAP, name: codes.name }, codes);
  const code = textOf(codes.members);
  const cases = Object.entries(values).map(([from, label]) => `WHEN ${code} = ${literal(from)} THEN ${literal(label)}`);
  const image = imageOf(images, codes);
  if (image && otherwise !== undefined) {
    // A placeholder is no code, and an image that the change lacks, such as a delete's `after`, stays empty.
    const inImage = keepsNull
      ? codes.columns
      : rows.columns.filter((column) => isPathUnder(image.field, pathOf(column)));
    const isEmpty = inImage.map(({ name }) => `${identifier(name)} IS NULL`).join(' AND ') || 'true';
    cases.push(`WHEN ${placeholderOf(images, codes) ?? 'NULL'} IS NOT NULL OR (${isEmpty}) THEN ${code}`);
  }
  // The column keeps its path, and so its place in the record.
  const hasPath = !first || (pathOf(first) !== undefined && !isSibling(first));
  return withOneColumn(rows, codes, {
    column: dataColumn(codes.name, 'string', hasPath ? codes.id : computedPath(codes.name)),
    sql: `CASE WHEN false THEN NULL ${cases.join(' ')} ELSE ${otherwise === undefined ? code : literal(otherwise)} END`,
  });
}
