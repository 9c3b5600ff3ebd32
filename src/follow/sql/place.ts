import type { Problem } from '../../findings/problems';
import type { SqlNode } from '../../query/references';
import { namesOf } from '../../query/syntax';
import type { Field } from '../fields/field';
import type { FieldCast, Use } from '../fields/reading';
import type { FieldAt } from './uses';

/** A way in which a row can cost a value. Its SQL may have marks of `Fragments`. */
export interface PossibleProblem {
  /** Late, since it depends on parts of the expression that come after it. */
  when(): string;
  value: string;
  problem: Problem;
  /** Set if it is a field that cannot be read as a type. */
  field?: Field;
  type?: string;
}

/** Where in a query an expression stands. */
export interface RewriteContext {
  fieldAt: FieldAt;
  read(field: Field, use: Use): FieldCast;
  findings: PossibleProblem[];
  /** Conditions under which this part counts for the result, as a branch of a CASE does. */
  guards: readonly (() => string)[];
  /** Whether a failure here may be turned into a null and a finding. */
  catches: boolean;
  /** Whether one in an aggregate's arguments may be. */
  catchesInAggregates: boolean;
  /** Inside a lambda or a subquery, whose conditions mean nothing for the row as a whole. */
  isInner?: boolean;
  /** Gives a subquery as it is to run. */
  subquery(query: SqlNode): SqlNode;
  /** Gives what takes the place of an aggregate. */
  aggregate?(call: SqlNode): SqlNode;
}

export function guardedBy(place: RewriteContext, guards: readonly (() => string)[]): RewriteContext {
  return place.isInner ? place : { ...place, guards: [...place.guards, ...guards] };
}

/** For the inside of a lambda or a subquery, where some names are not fields. */
export function hiding(place: RewriteContext, names: readonly string[]): RewriteContext {
  const hidden = new Set(names.map((name) => name.toLowerCase()));
  const fieldAt: FieldAt = (node) =>
    hidden.has(namesOf(node)[0]?.toLowerCase() ?? '') ? undefined : place.fieldAt(node);
  return { ...place, fieldAt, catches: false, catchesInAggregates: false, isInner: true, aggregate: undefined };
}
