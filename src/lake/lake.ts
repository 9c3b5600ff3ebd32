import { existsSync } from 'node:fs';
import { type Clock, systemClock } from '../clock';
import { Turns } from '../concurrency';
import { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import type { Settings } from '../storage/account';
import { FolderStore } from '../storage/folder-store';
import type { Store } from '../storage/store';

export const LAYERS = ['bronze', 'silver', 'gold', 'quarantine'] as const;
export type Layer = (typeof LAYERS)[number];

/** The folder, inside one of JSON Lines, that has its log. */
export const HIDDEN_LOG = '_silt';

/** One process's view of a lake. It keeps each table's handle, so that a warm instance does not read a log twice. */
export class Lake {
  readonly store: Store;
  readonly clock: Clock;
  readonly #tables = new Map<string, DeltaTable>();
  readonly #turns = new Map<string, Turns>();

  constructor(store: Store, clock: Clock = systemClock) {
    this.store = store;
    this.clock = clock;
  }

  /** `target` is a folder, or `azure` for the account in the settings. */
  static async open(target: string, settings: Settings): Promise<Lake> {
    if (target !== 'azure') return new Lake(new FolderStore(target));
    const { BlobStore } = await import('../storage/blob-store');
    return new Lake(await BlobStore.open(settings));
  }

  /** For commands that add no data: a folder that is not there is a mistyped one. */
  static async openExisting(target: string, settings: Settings): Promise<Lake> {
    if (target !== 'azure' && !existsSync(target)) throw new TableError(`There is no lake at ${target}. Check --lake.`);
    return Lake.open(target, settings);
  }

  table(layer: Layer, name: string): DeltaTable {
    const root = `${layer}/${name}`;
    const table = this.#tables.get(root) ?? new DeltaTable(this.store, root, this.clock);
    this.#tables.set(root, table);
    return table;
  }

  /** The names of a layer's Delta tables. */
  async tableNames(layer: Layer): Promise<string[]> {
    const names: string[] = [];
    for (const name of await this.store.folders(layer)) {
      if ((await this.store.folders(`${layer}/${name}`)).includes('_delta_log')) names.push(name);
    }
    return names;
  }

  /** Every layer's tables, and the hidden logs of JSON Lines folders. */
  async allTables(): Promise<DeltaTable[]> {
    const tables: DeltaTable[] = [];
    for (const layer of LAYERS) {
      for (const name of await this.store.folders(layer)) {
        const inside = await this.store.folders(`${layer}/${name}`);
        if (inside.includes('_delta_log')) tables.push(this.table(layer, name));
        if (inside.includes(HIDDEN_LOG)) tables.push(this.table(layer, `${name}/${HIDDEN_LOG}`));
      }
    }
    return tables;
  }

  /** Keeps this process from racing itself at one job. That only saves work: correctness rests on the log. */
  inTurn<T>(job: string, action: () => Promise<T>): Promise<T> {
    const turns = this.#turns.get(job) ?? new Turns();
    this.#turns.set(job, turns);
    return turns.take(action);
  }
}
