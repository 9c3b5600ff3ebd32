// Suggests the entries of `silver.types` that would give each drifting field a single column.
import { kindOfType } from '../follow/fields/field';
import type { DriftingField } from './drift';

export const REMEDY_FOR_DRIFT =
  'For one column each, add this to silver.types and run silt rebuild. A value that does not fit becomes a problem; "string" fits all.';

/** Entries of `silver.types` for the fields that it does not settle yet. */
export function suggestedTypes(fields: readonly DriftingField[]): Record<string, string> {
  const open = fields.filter(({ isSettled }) => !isSettled);
  return Object.fromEntries(open.map((field) => [field.name, likeliestType(field)]));
}

/** As they are pasted into `silver.types`, which may have others already. Undefined if there is nothing to settle. */
export function typesEntry(types: Readonly<Record<string, string>>): string | undefined {
  const entries = Object.entries(types).map(([name, type]) => `${JSON.stringify(name)}: "${type}"`);
  return entries.length > 0 ? entries.join(', ') : undefined;
}

/** The kind that most values have, and the earliest where counts do not tell. */
function likeliestType({ types }: DriftingField): string {
  const ofKind = (type: string): DriftingField['types'] =>
    types.filter((other) => kindOfType(other.type) === kindOfType(type));
  const valuesOfKind = (type: string): number => ofKind(type).reduce((sum, { count = 0 }) => sum + count, 0);
  const names = types.map(({ type }) => type);
  const isCounted = types.every(({ count }) => count !== undefined);
  const [commonest = 'string'] = isCounted ? names.sort((a, b) => valuesOfKind(b) - valuesOfKind(a)) : names;
  // No conversion rounds, so whole numbers give way to a type that holds fractions.
  const family = ofKind(commonest).map(({ type }) => type);
  return family.find((type) => type === 'double') ?? family.find((type) => type.startsWith('decimal')) ?? commonest;
}
