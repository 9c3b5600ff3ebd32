import { fieldOfMembers, type Member, typedFamiliesOf } from '../../follow/fields/field';
import { canonicalText } from '../../follow/fields/mixed';
import type { ProjectedColumn } from '../../follow/projection';
import { pathOf } from '../../schema/columns';

/**
 * SQL for a hash of some columns, by which a change that was delivered twice is recognised. A field counts as one value,
 * whichever of its columns holds it, so 5 and "5" are alike.
 */
export function contentHash(columns: readonly ProjectedColumn[]): string {
  const byField = new Map<string, Member[]>();
  for (const { column, sql } of columns) {
    const path = pathOf(column) ?? column.name;
    byField.set(path, [...(byField.get(path) ?? []), { sql: `(${sql})`, type: String(column.type) }]);
  }
  const values = [...byField].map(([path, members]) =>
    members.length === 1
      ? members[0]?.sql
      : canonicalText(members, typedFamiliesOf(fieldOfMembers(path, path, members))),
  );
  return `hash(${['0', ...values]})`;
}
