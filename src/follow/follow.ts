import type { Add } from '../delta/actions';
import type { Column } from '../delta/columns';
import { areLive } from '../delta/compact';
import type { Change } from '../delta/draft';
import { assertWritable } from '../delta/protocol';
import { MissingFileError } from '../delta/scan';
import type { Snapshot, TableVersion, TableView } from '../delta/snapshot';
import { discard } from '../delta/stage';
import { rowCount } from '../delta/statistics';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { REPLACED_AT, replacing } from '../lake/replace';
import { Report } from '../lake/report';
import { numericDigest } from '../text';
import { assertSameDefinition, DEFINITION_PROPERTY, fingerprintOf, REBUILD_REMEDY } from './fingerprint';
import { BrokenHistoryError, everything, type Increment, nextIncrement } from './increment';

/** A table that is made from another, and records in its own commits how far it has read. */
export interface Follower {
  source: DeltaTable;
  target: DeltaTable;
  /** Everything in the pipeline that decides the target's rows. */
  definition: object;
  /** Stages what an increment changes. `current` is empty on a restart. Undefined asks for a restart. */
  derive(increment: Increment, current: Current, report: Report): Promise<Update | undefined>;
  /** Why a source with these columns gives no table yet. */
  obstacle?(columns: readonly Column[]): string | undefined;
  /** Table properties. */
  configuration?: Record<string, string>;
  /** The last version of the source that may be read yet. */
  limit?(): Promise<number>;
  /** Runs after each step, whether or not it committed. */
  settle?(): Promise<void>;
}

export interface Current extends TableVersion {
  /** The follower's own numbers, as its earlier updates left them. */
  state: ReadonlyMap<string, number>;
}

export interface Update {
  columns: readonly Column[];
  partitionColumns: readonly string[];
  adds: readonly Add[];
  removes?: readonly Add[];
  /** The removed files are all there were, and tables that follow this one must start again. */
  rewritesAll?: boolean;
  state?: ReadonlyMap<string, number>;
  /** Rows written for new input, where that is not all of `adds`. */
  rows?: number;
}

export function positionId(source: DeltaTable): string {
  return `silt:from:${source.root}`;
}

/** Takes one bounded step. Gives whether there is more to do. With `rebuild`, the step makes the whole table again. */
export async function advance(follower: Follower, report: Report, rebuild = false): Promise<boolean> {
  try {
    const more = await step(follower, report, rebuild);
    await follower.settle?.();
    return more;
  } catch (error) {
    if (!(error instanceof BrokenHistoryError || error instanceof MissingFileError)) throw error;
    throw new TableError(`${follower.target.name} cannot go on. ${error.message} ${REBUILD_REMEDY}`);
  }
}

async function step(follower: Follower, report: Report, rebuild: boolean): Promise<boolean> {
  const { source, target } = follower;
  // In this order, so that the source is never older than the position in the target.
  const snapshot = await target.refresh();
  const [id, sourceId] = [positionId(source), `${positionId(source)}:id`];
  const before = {
    position: snapshot.txn(id),
    replacedAt: snapshot.txn(REPLACED_AT),
    source: snapshot.txn(sourceId),
    current: currentOf(snapshot),
  };
  const until = (await follower.limit?.()) ?? Number.POSITIVE_INFINITY;
  const input = await source.refresh();
  if (until < 0 || !input.exists || (!snapshot.exists && input.files.size === 0)) return false;

  const definition = fingerprintOf({ ...follower.definition, from: source.root });
  const identity = numericDigest(input.metadata?.id ?? '');
  assertWritable(target.name, snapshot);
  if (!rebuild) {
    assertSameDefinition(target, snapshot, definition);
    if ((before.source ?? identity) !== identity)
      throw new BrokenHistoryError(`${source.name} was deleted and made again.`);
    if ((before.position ?? -1) >= Math.min(input.version, until)) return false;
  }

  const hasMoved = (table: TableView): boolean =>
    table.txn(id) !== before.position || table.txn(REPLACED_AT) !== before.replacedAt;
  const obstacle = follower.obstacle?.(input.columns);
  if (obstacle) {
    report.notices.add(obstacle);
    return false;
  }
  const made = new Report();
  let increment: Increment;
  let update: Update | undefined;
  try {
    increment = rebuild ? everything(input, until) : await nextIncrement(source, input, before.position, until);
    if (!increment.restart) update = await derive(follower, increment, before.current, made);
    if (!update) {
      increment = increment.restart ? increment : everything(input, until);
      update = (await follower.derive(increment, NOTHING, made)) as Update;
    }
  } catch (error) {
    // Upkeep may clear away what another promoter has just finished with.
    if (error instanceof TableError && hasMoved(await target.refresh())) return true;
    throw error;
  }

  const { columns, partitionColumns, adds, removes = [], rewritesAll, state = [] } = update;
  const { restart, version } = increment;
  const committed = await target.commit((table) => {
    if (hasMoved(table) || !areLive(removes, table)) return undefined;
    if (!restart && !sameColumns(table.columns, before.current.columns)) return undefined;
    if (rewritesAll && !restart && table.files.size !== removes.length) return undefined;
    const replaces = table.version >= 0 && (restart || rewritesAll);
    const generation = restart && replaces ? table.version + 1 : (table.txn(GENERATION) ?? 0);
    const txns = new Map([
      [id, version],
      [sourceId, identity],
      ...[...state].map(([key, value]) => [stateId(generation, key), value] as const),
    ]);
    if (restart && replaces) txns.set(GENERATION, generation);
    const operation = removes.length > 0 && !replaces ? 'MERGE' : 'WRITE';
    const change: Change = {
      operation,
      adds,
      removes,
      columns,
      partitionColumns,
      txns,
      configuration: { ...follower.configuration, [DEFINITION_PROPERTY]: definition },
    };
    return replaces ? replacing(change, table) : change;
  });
  if (committed === undefined) {
    await discard(target, adds);
    return rebuild ? step(follower, report, true) : true;
  }
  report.include(made);
  if (target.root.startsWith('silver/') && source.root.startsWith('bronze/'))
    report.rowsRead += rowCount(increment.files);
  report.addRows(target.name, update.rows ?? rowCount(adds));
  return version < Math.min(increment.latest, until);
}

/** Commits that added no rows, such as compactions, only move the position. */
function derive(
  follower: Follower,
  increment: Increment,
  current: Current,
  report: Report,
): Promise<Update | undefined> {
  if (increment.files.length > 0 || current.version < 0) return follower.derive(increment, current, report);
  return Promise.resolve({ columns: current.columns, partitionColumns: current.partitionColumns, adds: [] });
}

const NOTHING: Current = { version: -1, columns: [], partitionColumns: [], files: [], state: new Map() };

/** A `txn` action cannot be deleted, so each restart keeps its numbers under a new generation. */
const GENERATION = 'silt:generation';

function stateId(generation: number, key: string): string {
  return `silt:state:${generation}:${key}`;
}

export function currentOf(snapshot: Snapshot): Current {
  const prefix = stateId(snapshot.txn(GENERATION) ?? 0, '');
  const own = [...snapshot.txns.values()].filter(({ appId }) => appId.startsWith(prefix));
  return {
    ...snapshot.freeze(),
    state: new Map(own.map(({ appId, version }) => [appId.slice(prefix.length), version])),
  };
}

export function sameColumns(a: readonly Column[], b: readonly Column[]): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}
