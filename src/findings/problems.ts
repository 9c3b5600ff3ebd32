/** The remedy for a row of a problems table. */
export function remedyForProblem({ reason }: { reason: string }): string {
  if (reason.startsWith('The row does not meet')) return 'Correct the sender, or the rule in silver.expect.';
  if (/cannot be read as (a )?(timestamp|date|time)\b/.test(reason))
    return 'Give its "formats" or "epoch" in silver.types.';
  if (reason.includes('cannot be read as')) return 'Correct the sender, or give a type that fits in silver.types.';
  return 'Correct the sender or the expression.';
}
