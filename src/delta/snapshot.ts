import { type Column, parseSchema } from './columns';
import { noteProvenance } from './files/provenance';
import { type Action, type Add, decodedPath, type Metadata, type Protocol, type Txn } from './log/actions';
import { Tombstones } from './log/tombstones';
import { isLasting, isPosition, withRealDate } from './log/txn-retention';

/** What a writer may base a change on. */
export interface TableView {
  /** -1 before the first commit. */
  readonly version: number;
  readonly columns: readonly Column[];
  readonly partitionColumns: readonly string[];
  readonly configuration: Readonly<Record<string, string>>;
  /** By decoded path. */
  readonly files: ReadonlyMap<string, Add>;
  txn(appId: string): number | undefined;
}

/** One version of a table's rows, which later commits leave as it is. */
export interface TableVersion {
  readonly version: number;
  readonly columns: readonly Column[];
  readonly partitionColumns: readonly string[];
  readonly files: readonly Add[];
}

/** A table's state. It moves forward in place, so that applying a commit costs the same however large the table is. */
export class Snapshot implements TableView {
  version = -1;
  protocol: Protocol | undefined;
  metadata: Metadata | undefined;
  columns: readonly Column[] = [];
  readonly files = new Map<string, Add>();
  readonly tombstones: Tombstones;
  readonly txns: Map<string, Txn>;
  /** The ids of the positions that another engine's checkpoint could drop. */
  readonly expiring = new Set<string>();

  constructor(txns: Map<string, Txn> = new Map(), tombstones: Tombstones = new Tombstones()) {
    this.txns = txns;
    this.tombstones = tombstones;
  }

  get exists(): boolean {
    return this.version >= 0;
  }

  get partitionColumns(): readonly string[] {
    return this.metadata?.partitionColumns ?? [];
  }

  get configuration(): Readonly<Record<string, string>> {
    return this.metadata?.configuration ?? {};
  }

  txn(appId: string): number | undefined {
    return this.txns.get(appId)?.version;
  }

  apply(version: number, actions: Iterable<Action>, isCommit = true): void {
    for (const { protocol, metaData, add, remove, txn } of actions) {
      if (protocol) this.protocol = protocol;
      if (txn) {
        this.txns.set(txn.appId, withRealDate(txn));
        if (isPosition(txn) && !isLasting(txn)) this.expiring.add(txn.appId);
        else this.expiring.delete(txn.appId);
      }
      if (metaData) {
        this.metadata = metaData;
        this.columns = parseSchema(metaData.schemaString);
      }
      if (add) {
        noteProvenance(add, version, isCommit);
        this.files.set(decodedPath(add), add);
        this.tombstones.delete(decodedPath(add));
      }
      if (remove) {
        this.files.delete(decodedPath(remove));
        this.tombstones.set(decodedPath(remove), remove, version);
      }
    }
    this.version = version;
  }

  freeze(): TableVersion {
    return {
      version: this.version,
      columns: this.columns,
      partitionColumns: this.partitionColumns,
      files: [...this.files.values()],
    };
  }
}
