import type { Member } from './field';

// A conversion names its value many times. If that value is a conversion too, as in `coalesce(nullif(a, 0), b)`, the SQL
// would grow to megabytes within three levels, and DuckDB would need gigabytes to plan it.

/** A column, or a member of a mixed column, is shorter than this. It is cheaper to repeat than to pass to a lambda. */
const LONGEST_REPEATED = 160;
const PARAMETER = '_silt_members';

/** The SQL that `build` makes of some members, in a form that calculates a long member only once. */
export function calculatingOnce(members: readonly Member[], build: (members: readonly Member[]) => string): string {
  if (members.every(({ sql }) => sql.length <= LONGEST_REPEATED)) return build(members);
  const named = members.map(({ type }, index) => ({ type, sql: `${PARAMETER}.m${index}_` }));
  const body = build(named);
  const isRepeated = named.some(({ sql }) => body.indexOf(sql) !== body.lastIndexOf(sql));
  if (!isRepeated) return build(members);
  const entries = members.flatMap(({ sql }, index) => (body.includes(`.m${index}_`) ? `m${index}_: ${sql}` : []));
  return withStruct(PARAMETER, entries, body);
}

/** SQL has no `let`, so a lambda gives `body` a struct of that name. Each entry, such as `a: x + 1`, is calculated once. */
export function withStruct(name: string, entries: readonly string[], body: string): string {
  return entries.length > 0 ? `list_transform([{${entries.join(', ')}}], lambda ${name}: ${body})[1]` : body;
}
