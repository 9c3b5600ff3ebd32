// Suggests the entries of `silver.types` that would give each drifting field a single column.
import { familyOfType } from '../follow/fields/field';
import type { DriftingField } from './drift';

export const REMEDY_FOR_DRIFT =
  'For one column each, add this to silver.types and run silt rebuild. A value that does not fit becomes a problem; "string" fits all.';

/** Entries of `silver.types` for the drifting fields that have no declared type yet. */
export function suggestedTypes(fields: readonly DriftingField[]): Record<string, string> {
  const undeclared = fields.filter(({ isSettled }) => !isSettled);
  return Object.fromEntries(undeclared.map((field) => [field.name, likeliestType(field)]));
}

/** The entries as text to paste into `silver.types`, without braces, since it may have others. Undefined if there are none. */
export function typesEntry(types: Readonly<Record<string, string>>): string | undefined {
  const entries = Object.entries(types).map(([name, type]) => `${JSON.stringify(name)}: "${type}"`);
  return entries.length > 0 ? entries.join(', ') : undefined;
}

/** The family of types (numbers, text, ...) that most values have. Where counts are unknown, that of the first type. */
function likeliestType({ types }: DriftingField): string {
  const sameFamily = (type: string): DriftingField['types'] =>
    types.filter((other) => familyOfType(other.type) === familyOfType(type));
  const valuesInFamily = (type: string): number => sameFamily(type).reduce((sum, { count = 0 }) => sum + count, 0);
  const names = types.map(({ type }) => type);
  const isCounted = types.every(({ count }) => count !== undefined);
  const [commonest = 'string'] = isCounted ? names.sort((a, b) => valuesInFamily(b) - valuesInFamily(a)) : names;
  // No conversion rounds, so whole numbers give way to a type that holds fractions.
  const family = sameFamily(commonest).map(({ type }) => type);
  return family.find((type) => type === 'double') ?? family.find((type) => type.startsWith('decimal')) ?? commonest;
}
