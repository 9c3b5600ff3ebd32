import type { Txn } from './actions';

/**
 * Silt keeps its positions in `txn` actions, and would ingest data twice if one were lost. But under
 * `delta.setTransactionRetentionDuration`, other engines' checkpoints drop a `txn` whose `lastUpdated` is older than
 * that duration, and Spark also drops one that has no date. So in the log, positions are dated about 3,000 years ahead.
 * A snapshot has their real dates.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#transaction-identifiers
 */
const AHEAD_MS = 1e14;

export function isPosition({ appId }: Txn): boolean {
  return appId.startsWith('silt:');
}

/** Whether a position in the log is dated ahead. A stored table may also have positions with their real dates. */
export function isDatedAhead(txn: Txn): boolean {
  return isPosition(txn) && (txn.lastUpdated ?? 0) >= AHEAD_MS;
}

export function datedAhead(txn: Txn): Txn {
  return isPosition(txn) ? { ...txn, lastUpdated: (txn.lastUpdated ?? 0) + AHEAD_MS } : txn;
}

export function withRealDate(txn: Txn): Txn {
  return isDatedAhead(txn) ? { ...txn, lastUpdated: (txn.lastUpdated as number) - AHEAD_MS } : txn;
}
