import type { TableOrigin } from './origin';

// For any silver or gold table of 0.1.0. That release read only a field's first column, and so missed the values in
// its siblings. It also did not explode a single object that stood in the place of a list.

/** The warning for a table whose definition reads such a field. `subject` names it, for example `"amount"`. */
export function doubtAboutField(origin: TableOrigin, subject: string): string | undefined {
  return origin === 'migrating' ? `an earlier release made it, and may have misread ${subject}` : undefined;
}
