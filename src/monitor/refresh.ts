import type { Snapshot } from '../delta/snapshot';
import { isKnownCode, remedyOf, sentenceOf } from '../findings/finding';
import { type RefreshMode, storedEveryMs, storedRefreshMode } from '../follow/refresh-mode';
import { GENERATION, REFRESHED_AT } from '../follow/target-state';
import { hasNoPositions } from '../migration/sql-tables';

/** How and when a table is brought up to date, as the JSON of status has it. */
export interface RefreshStatus {
  mode: RefreshMode['mode'];
  /** Why a refresh runs the whole query. An incremental table has one if a change of some of its inputs does. */
  reason?: string;
  remedy?: string;
  lastAt?: string;
  /** For a table with `every`: the earliest time of its next refresh. */
  nextAt?: string;
}

export function refreshOf(snapshot: Snapshot): RefreshStatus {
  const { mode, reason }: RefreshMode = hasNoPositions(snapshot, snapshot.txn(GENERATION))
    ? { mode: 'full', reason: { code: 'full_refresh_until_rebuilt', args: {} } }
    : storedRefreshMode(snapshot);
  const last = snapshot.txn(REFRESHED_AT) ?? lastProgressAt(snapshot);
  const everyMs = storedEveryMs(snapshot);
  const known = reason && isKnownCode(reason.code) ? reason : undefined;
  return {
    mode,
    reason: known && sentenceOf(known),
    // Whoever has set `every` has already weighed the cost.
    remedy: known && everyMs === 0 ? remedyOf(known) : undefined,
    lastAt: last === undefined ? undefined : new Date(last).toISOString(),
    nextAt: last === undefined || everyMs === 0 ? undefined : new Date(last + everyMs).toISOString(),
  };
}

/** For a table that records no refresh, such as bronze: when it last stored how far it has read. */
function lastProgressAt({ txns }: Snapshot): number | undefined {
  return [...txns.values()].reduce((latest, { lastUpdated = 0 }) => Math.max(latest, lastUpdated), 0) || undefined;
}
