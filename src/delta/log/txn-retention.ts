import type { Txn } from './actions';

/**
 * Under `delta.setTransactionRetentionDuration`, other engines' checkpoints drop a `txn` action whose `lastUpdated` is
 * older than that, and Spark's also one that has none. Silt's are positions, so the log dates them about 3,000 years
 * ahead, where no retention reaches. A snapshot has their real dates.
 */
const AHEAD_MS = 1e14;

export function isPosition({ appId }: Txn): boolean {
  return appId.startsWith('silt:');
}

/** Whether an action of the log is dated ahead. The first release wrote real dates. */
export function isLasting(txn: Txn): boolean {
  return isPosition(txn) && (txn.lastUpdated ?? 0) >= AHEAD_MS;
}

export function datedAhead(txn: Txn): Txn {
  return isPosition(txn) ? { ...txn, lastUpdated: (txn.lastUpdated ?? 0) + AHEAD_MS } : txn;
}

export function withRealDate(txn: Txn): Txn {
  return isLasting(txn) ? { ...txn, lastUpdated: (txn.lastUpdated as number) - AHEAD_MS } : txn;
}
