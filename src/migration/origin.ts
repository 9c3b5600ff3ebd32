// This folder has what Silt does only to carry on with a lake from release 0.1.0 (see docs/upgrading.md).
//
// Bronze needs it only for the positions of files (files.ts).
//
// The other files are for silver and gold tables that have no `silt.binding` property, because 0.1.0 did not write one.
// The first step on such a table migrates it. That step rebuilds the table if its rows are known to be wrong, or warns
// if they may be, and then writes the property. A table that was created or rebuilt since needs nothing from here.
//
// These parts also exist only for older lakes, but cannot be separated from the code around them:
// - sources/files/files.ts and sources/web/web-api.ts: `FileInput.firstPageDigest`, which is taken while pages are
//   fetched, for files.ts here.
// - delta/snapshot.ts: `expiringPositions`, the positions that are stored with real dates (delta/log/txn-retention.ts).
//   delta/log/checkpoint.ts keeps those dates, delta/draft.ts writes the positions again with the next commit, and
//   upkeep/upkeep.ts makes such a commit for an idle table.
// - gold/changes/special-cases.ts: the search of a Debezium source that changes.ts here asks for.
// - lake/kind-view.ts: `mayHaveMissedChanges`, for changes that another engine made before bronze recorded its writers.
// - gold/windows/totals-state.ts: notices that an instance of 0.1.0 has updated the windows without their totals.
// - follow/fingerprint.ts, follow/mistakes.ts, findings/problems.ts and monitor/recorded-findings.ts: each accepts a
//   stored value that lacks a newer part, such as a definition without its text, or a problem without its code.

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
