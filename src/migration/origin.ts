// This folder has all that Silt does only to carry on with a lake from release 0.1.0 (see docs/upgrading.md).
//
// Which tables need it: silver and gold tables that have no `silt.binding` property, because 0.1.0 did not write one.
// The first step on such a table migrates it. That step rebuilds the table if its rows are known to be wrong, or warns
// if they may be, and then writes the property. A table that was created or rebuilt since needs nothing from here.

/**
 * Which release wrote a table's rows.
 * - `current`: none is from 0.1.0.
 * - `migrating`: all are, and this is the first step since.
 * - `migrated`: some are, and the first step is done.
 */
export type TableOrigin = 'current' | 'migrating' | 'migrated';

/** How `silt.binding` stores the origin. */
export interface StoredOrigin {
  isInherited?: boolean;
}

/** What a migration needs of a table's `Binding`. */
export interface MigrationTarget {
  readonly origin: TableOrigin;
  requireRebuild(cause: string): void;
}

/** `stored` is the `silt.binding` of a table that exists, or undefined if it has none. */
export function originOf(stored: StoredOrigin | undefined): TableOrigin {
  if (stored === undefined) return 'migrating';
  return stored.isInherited === true ? 'migrated' : 'current';
}

export function storedOrigin(origin: TableOrigin): StoredOrigin {
  return origin === 'current' ? {} : { isInherited: true };
}
