import type { Column } from '../delta/columns';
import type { Change } from '../delta/draft';
import type { Snapshot, TableVersion, TableView } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import { parseStored } from '../errors';
import { REPLACED_AT, replacing } from '../lake/replace';
import { numericDigest } from '../text';
import { type Edits, withEdits } from './companions';
import type { Update } from './follower';

/** What a silver or gold table's log says of how far it has come. */

/** A `txn` action cannot be deleted, so each restart keeps its numbers under a new generation. */
const GENERATION = 'silt:generation';

/** In a table that is being made again: a `Rebuild`, as JSON. Empty afterwards. */
export const REBUILD_PROPERTY = 'silt.rebuild';

export interface Rebuild {
  id: string;
  /** The input's root, and the version of it that is being read. */
  source: string;
  version: number;
  /** The input's rows at that version. */
  rows: number;
  /** The fingerprint and the text of the definition that it is made by. */
  definition: string;
  text?: string;
  cause: string;
}

export function rebuildOf({ configuration }: Pick<TableView, 'configuration'>): Rebuild | undefined {
  const text = configuration[REBUILD_PROPERTY];
  return text ? parseStored<Rebuild>(text, `property ${REBUILD_PROPERTY}`) : undefined;
}

export function positionId(source: DeltaTable): string {
  return `silt:from:${source.root}`;
}

/** The `txn` action with a digest of the source's id, which shows a source that was deleted and made again. */
export function sourceIdentityId(source: DeltaTable): string {
  return `${positionId(source)}:id`;
}

export function identityOf({ metadata }: Snapshot): number {
  return numericDigest(metadata?.id ?? '');
}

function stateId(generation: number, key: string): string {
  return `silt:state:${generation}:${key}`;
}

/** The follower's own numbers, as its earlier updates left them. */
export function stateOf(snapshot: Snapshot): Map<string, number> {
  const prefix = stateId(snapshot.txn(GENERATION) ?? 0, '');
  const own = [...snapshot.txns.values()].filter(({ appId }) => appId.startsWith(prefix));
  return new Map(own.map(({ appId, version }) => [appId.slice(prefix.length), version]));
}

/** All that a step commits. */
export interface Made extends Update {
  state: ReadonlyMap<string, number>;
  edits: Edits;
  txns: ReadonlyMap<string, number>;
  configuration: Record<string, string>;
}

/** With `isWhole`, what was made takes the place of all that the table held. */
export function changeOf(made: Made, table: TableView, isWhole: boolean): Change {
  const { columns, partitionColumns, adds, removes = [], configuration } = made;
  const replaces = isWhole && table.version >= 0;
  const generation = replaces ? table.version + 1 : (table.txn(GENERATION) ?? 0);
  const txns = new Map(made.txns);
  for (const [key, value] of made.state) txns.set(stateId(generation, key), value);
  if (replaces) txns.set(GENERATION, generation);
  const operation = removes.length > 0 && !replaces ? 'MERGE' : 'WRITE';
  const change: Change = { operation, adds, removes, columns, partitionColumns, txns, configuration };
  return withEdits(replaces ? replacing(change, table) : change, table, made.edits);
}

/** A follower's table as one step found it. The snapshot itself moves on. */
export class Standing {
  readonly exists: boolean;
  readonly position: number | undefined;
  readonly sourceIdentity: number | undefined;
  readonly configuration: Readonly<Record<string, string>>;
  readonly rebuild: Rebuild | undefined;
  readonly current: TableVersion;
  readonly state: ReadonlyMap<string, number>;
  readonly #positionId: string;
  readonly #replacedAt: number | undefined;

  constructor(snapshot: Snapshot, source: DeltaTable) {
    this.#positionId = positionId(source);
    this.#replacedAt = snapshot.txn(REPLACED_AT);
    this.exists = snapshot.exists;
    this.position = snapshot.txn(this.#positionId);
    this.sourceIdentity = snapshot.txn(sourceIdentityId(source));
    this.configuration = snapshot.configuration;
    this.rebuild = rebuildOf(snapshot);
    this.current = snapshot.freeze();
    this.state = stateOf(snapshot);
  }

  /** Whether another promoter has taken a step since, or begun or ended a rebuild. */
  hasMoved(table: TableView): boolean {
    if (table.txn(this.#positionId) !== this.position || table.txn(REPLACED_AT) !== this.#replacedAt) return true;
    return rebuildOf(table)?.id !== this.rebuild?.id;
  }
}

export function sameColumns(a: readonly Column[], b: readonly Column[]): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}
