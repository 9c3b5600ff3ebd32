import type { TableOrigin } from './origin';

// For any silver or gold table of 0.1.0. That release read only a field's first column, and so missed the values in
// its siblings. It also did not explode a single object that stood in the place of a list.

/** The warning for a table whose definition reads such a field. `subject` names it, for example `"amount"`. */
export function doubtAboutField(origin: TableOrigin, subject: string): string | undefined {
  return origin === 'migrating' ? `an earlier release made it, and may have misread ${subject}` : undefined;
}

/**
 * Until such a table has taken a step, it stores no warning. One is inferred if its definition reads fields by name,
 * and some field of its input has several types. `definition` is the table's `silt.definition`.
 */
export function doubtBeforeFirstStep(
  origin: TableOrigin,
  definition: string,
  driftingFields: readonly string[],
): string | undefined {
  const readsFields = /(^|,)(add|where|select|window|changes|sql|partitionBy|explode):/.test(definition);
  if (!readsFields || driftingFields.length === 0) return undefined;
  return doubtAboutField(origin, driftingFields.map((name) => `"${name}"`).join(', '));
}
