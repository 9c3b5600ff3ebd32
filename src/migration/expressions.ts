// For silver and gold tables whose binding has the choices of 0.1.0's later form, which were recorded for each field
// and use, under keys such as `add "total"/amount/number`. They are now recorded for each part of an expression.

/**
 * Whether an expression now reads a field that has drifted in other types than its stored rows were calculated with.
 * That is so where those rows were wrong, as with `paid < due` in text, and where the field has drifted just now.
 */
export function wasReadDifferently(
  stored: ReadonlyMap<string, string>,
  label: string,
  fieldId: string,
  types: ReadonlySet<string>,
): boolean {
  const keys = [...stored.keys()];
  if (keys.some((key) => key.startsWith(`${label}#`))) return false;
  // `x IS NULL` and `count(x)` were recorded as `identity`, and read no type.
  const earlier = keys.filter((key) => key.startsWith(`${label}/${fieldId}/`) && !key.endsWith('/identity'));
  const before = new Set(earlier.map((key) => stored.get(key)));
  return before.size > 0 && (before.size !== types.size || [...types].some((type) => !before.has(type)));
}
