import type { Snapshot, TableView } from '../../delta/snapshot';
import type { Gap } from '../../lake/report';
import { numericDigest } from '../../text';
import { gapsOf, type SequenceRange } from './ranges';

/**
 * The appId of a `txn` that identifies the first hub to write to the table. The appIds of later hubs include the hub.
 */
const FIRST_HUB_TXN = 'silt:hub';
const BOUNDS = ['first', 'last', 'from', 'to'] as const;

/**
 * Which events of one partition a table holds. Everything is in `txn` actions, one number each, because every engine
 * keeps those in its checkpoints.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#transaction-identifiers
 */
export class HubPosition {
  readonly ranges: readonly SequenceRange[];
  /**
   * How many events have been stored inside loose ranges. Such a write changes no range, so concurrent writers detect
   * each other by this count.
   */
  readonly filled: number;
  readonly #table: TableView;
  readonly #prefix: string;
  readonly #firstHubId: number | undefined;

  constructor(table: TableView, hub: string | undefined, partition: string) {
    const hubId = hub === undefined ? undefined : idOf(hub);
    const isFirstHub = hubId === undefined || hubId === (table.txn(FIRST_HUB_TXN) ?? hubId);
    const hubPart = isFirstHub ? '' : `hub:${hubId}:`;
    const prefix = `silt:${hubPart}partition:${encodeURIComponent(partition.toWellFormed())}`;
    this.#table = table;
    this.#prefix = prefix;
    this.#firstHubId = isFirstHub ? hubId : undefined;
    this.filled = table.txn(`${prefix}:filled`) ?? 0;
    this.ranges = rangesAt(table, prefix);
  }

  /** The `txn` actions that store `ranges` as the partition's position. */
  txnsFor(ranges: readonly SequenceRange[], newlyFilled: number): Map<string, number> {
    const txns = new Map([[`${this.#prefix}:ranges`, ranges.length]]);
    if (this.#firstHubId !== undefined) txns.set(FIRST_HUB_TXN, this.#firstHubId);
    if (newlyFilled > 0) txns.set(`${this.#prefix}:filled`, this.filled + newlyFilled);
    ranges.forEach((range, slot) => {
      for (const bound of BOUNDS) txns.set(`${this.#prefix}:${slot}:${bound}`, range[bound]);
      const loose = `${this.#prefix}:${slot}:loose`;
      if (range.loose || this.#table.txn(loose)) txns.set(loose, range.loose ? 1 : 0);
    });
    return txns;
  }
}

const hubIds = new Map<string, number>();

function idOf(hub: string): number {
  const id = hubIds.get(hub) ?? numericDigest(hub.toLowerCase());
  hubIds.set(hub, id);
  return id;
}

function rangesAt(table: TableView, prefix: string): SequenceRange[] {
  return Array.from({ length: table.txn(`${prefix}:ranges`) ?? 0 }, (_, slot) => {
    const [first = 0, last = -1, from = 0, to = -1] = BOUNDS.map((bound) => table.txn(`${prefix}:${slot}:${bound}`));
    return { first, last, from, to, loose: table.txn(`${prefix}:${slot}:loose`) === 1 };
  });
}

/** The stored ranges of every partition, of every hub. */
export function rangesIn(snapshot: Snapshot): { partition: string; ranges: SequenceRange[] }[] {
  return [...snapshot.txns.keys()].sort().flatMap((id) => {
    const [, prefix, partition = ''] = /^(silt:(?:hub:\d+:)?partition:([^:]*)):ranges$/.exec(id) ?? [];
    return prefix ? [{ partition: decodeURIComponent(partition), ranges: rangesAt(snapshot, prefix) }] : [];
  });
}

/** The gaps that a table still knows of. */
export function gapsIn(snapshot: Snapshot): Gap[] {
  return rangesIn(snapshot).flatMap(({ partition, ranges }) => gapsOf(ranges).map((gap) => ({ partition, ...gap })));
}
