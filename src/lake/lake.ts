import { existsSync } from 'node:fs';
import { type Clock, systemClock } from '../clock';
import { Mutex, mapLimited } from '../concurrency';
import type { Snapshot } from '../delta/snapshot';
import { DeltaTable } from '../delta/table';
import { ignoreUnreadableTable, TableError } from '../errors';
import type { Settings } from '../storage/account';
import { FolderStore } from '../storage/folder-store';
import { homeConnectionOf, LAKE_CONNECTION, lakeRootOf } from '../storage/lake-root';
import { OverwriteTest } from '../storage/overwrite-test';
import { RootedStore } from '../storage/rooted-store';
import { listAll, type Store } from '../storage/store';
import { type ExternalOptions, ExternalTable, isExternal } from './external';
import type { Ownership } from './ownership';

export const LAYERS = ['bronze', 'silver', 'gold', 'quarantine'] as const;
export type Layer = (typeof LAYERS)[number];

/** A JSON Lines copy of silver tracks its files in a Delta log, which is in this subfolder. */
export const HIDDEN_LOG = '_silt';
/** The subfolder of a silver table that holds the table of keys that `unique` has seen. */
export const HIDDEN_KEYS = '_keys';
/**
 * The subfolders of the side tables that lie inside their owner's folder. A gold table has its groups' partial totals
 * there, and the values that `count(DISTINCT …)` has counted.
 */
export const SIDE_TABLE_FOLDERS = { keys: HIDDEN_KEYS, totals: '_totals', distinct: '_distinct' };

/** The folder, inside a bronze table, of the table that lists the events whose records were erased. */
export const HIDDEN_ERASED = '_erased';

/** A table's layer and name. A hidden table, such as `silver/orders/_keys`, gives those of the table around it. */
export function layerAndNameOf({ root }: DeltaTable): { layer: Layer; name: string } {
  const [layer, name = ''] = root.split('/');
  return { layer: layer as Layer, name };
}

/** The subfolder that a hidden table lies in, such as `_keys`. Undefined for any other table. */
export function hiddenFolderOf({ root }: DeltaTable): string | undefined {
  return root.split('/')[2];
}

export function isSideTableFolder(folder: string | undefined): boolean {
  return Object.values(SIDE_TABLE_FOLDERS).some((known) => known === folder);
}

interface ListOptions {
  /** Includes other engines' tables, which Silt may read but leaves out of status, upkeep, erasing and dropping. */
  withForeign?: boolean;
}

/** One process's view of a lake. It keeps each table's handle, so that a warm instance does not read a log twice. */
export class Lake {
  readonly store: Store;
  readonly clock: Clock;
  /** What opens the address of an external table. */
  settings: Settings = process.env;
  readonly externalOptions: ExternalOptions = {};
  /** Only in a lake that is shared with other engines. */
  #ownership: Ownership | undefined;
  readonly #tables = new Map<string, DeltaTable>();
  readonly #turns = new Map<string, Mutex>();

  constructor(store: Store, clock: Clock = systemClock) {
    this.store = store;
    this.clock = clock;
  }

  /** `target` is a folder, or `azure` for the account in the settings. */
  static async open(target: string, settings: Settings): Promise<Lake> {
    const lake = await Lake.#openStore(target, settings);
    lake.settings = settings;
    return lake;
  }

  static async #openStore(target: string, settings: Settings): Promise<Lake> {
    if (target !== 'azure') return new Lake(new FolderStore(target));
    const { BlobStore } = await import('../storage/blob-store');
    const root = lakeRootOf(settings);
    if (root === undefined) return new Lake(await BlobStore.open(settings));
    const tables = await BlobStore.open(settings, { sharedContainer: root.split('/')[0] });
    const connection = homeConnectionOf(settings);
    const home = connection === LAKE_CONNECTION ? tables : await BlobStore.open(settings, { connection });
    return Lake.under(root, tables, home);
  }

  /** A lake under a folder that may hold other engines' tables too. Its store refuses to change those. */
  static async under(root: string, tables: Store, home: Store, clock: Clock = systemClock): Promise<Lake> {
    const { Ownership } = await import('./ownership');
    const overwriteTest = new OverwriteTest(tables);
    const guard = async (folder: string, change: 'write' | 'delete'): Promise<void> => {
      const owner = await ownership.of(folder);
      if (owner === 'other')
        throw new TableError(
          `${folder.replace('/', '.')} in ${store.description} was not made by Silt, so nothing was written to it. ` +
            "Give Silt's table another name, or use another SILT_LAKE_ROOT.",
        );
      if (owner === 'silt') overwriteTest.skip();
      else if (change === 'write') await overwriteTest.run(`${root}/${folder}`);
    };
    const store: Store = new RootedStore({ tables, root, layers: LAYERS, home, guard });
    const ownership = new Ownership(store, clock, [HIDDEN_LOG]);
    const lake = new Lake(store, clock);
    lake.#ownership = ownership;
    return lake;
  }

  /** For commands that add no data. To them, a folder that does not exist means a mistyped `--lake`. */
  static async openExisting(target: string, settings: Settings): Promise<Lake> {
    if (target !== 'azure' && !existsSync(target)) throw new TableError(`There is no lake at ${target}. Check --lake.`);
    return Lake.open(target, settings);
  }

  table(layer: Layer, name: string): DeltaTable {
    return this.at(`${layer}/${name}`);
  }

  /** The table in a folder of the lake, such as `silver/orders`. */
  at(root: string): DeltaTable {
    if (isExternal(root) && !this.#tables.has(root))
      this.#tables.set(root, new ExternalTable(root, this.clock, this.settings, this.externalOptions));
    // Readers of JSON Lines ignore the log, so Silt must take removed files out of their view. It finds them by their tombstones.
    const holdsTombstones = root.endsWith(`/${HIDDEN_LOG}`);
    const table = this.#tables.get(root) ?? new DeltaTable(this.store, root, this.clock, holdsTombstones);
    this.#tables.set(root, table);
    return table;
  }

  /** Drops the cached handles of the tables under a folder, such as that of a finished rebuild. */
  forget(folder: string): void {
    for (const root of this.#tables.keys()) if (root.startsWith(`${folder}/`)) this.#tables.delete(root);
  }

  /** Whether a folder such as `silver/orders` is another engine's. That is asked only under `SILT_LAKE_ROOT`. */
  async isForeign(folder: string): Promise<boolean> {
    return (await this.#ownership?.of(folder.split('/', 2).join('/'))) === 'other';
  }

  /** A layer's folders, each with its subfolders that start with `_`, such as `_delta_log`. No data file is listed. */
  async foldersOf(layer: Layer, { withForeign }: ListOptions = {}): Promise<{ name: string; hidden: string[] }[]> {
    const found = await mapLimited(await this.store.folders(layer), 16, async (name) => {
      if (!withForeign && (await this.isForeign(`${layer}/${name}`))) return [];
      const { folders } = await listAll(this.store, `${layer}/${name}/_`, { isShallow: true });
      return [{ name, hidden: folders }];
    });
    return found.flat();
  }

  /** The names of a layer's Delta tables. */
  async tableNames(layer: Layer): Promise<string[]> {
    const folders = await this.foldersOf(layer);
    return folders.filter(({ hidden }) => hidden.includes('_delta_log')).map(({ name }) => name);
  }

  /** The same tables with their latest snapshots, undefined for an unreadable one. It lists only the layer's folder. */
  async latestSnapshots(layer: Layer): Promise<{ name: string; snapshot: Snapshot | undefined }[]> {
    const found = await mapLimited(await this.store.folders(layer), 4, async (name) => {
      if (await this.isForeign(`${layer}/${name}`)) return [];
      const snapshot = await this.table(layer, name).refresh().catch(ignoreUnreadableTable);
      return snapshot?.exists === false ? [] : [{ name, snapshot }];
    });
    return found.flat();
  }

  /** Every layer's tables, and those hidden in them. */
  async allTables(options?: ListOptions): Promise<DeltaTable[]> {
    const tables: DeltaTable[] = [];
    for (const layer of LAYERS) {
      for (const { name, hidden } of await this.foldersOf(layer, options)) {
        if (hidden.includes('_delta_log')) tables.push(this.table(layer, name));
        const inside = hidden.filter((folder) => folder === HIDDEN_LOG || isSideTableFolder(folder));
        tables.push(...inside.map((folder) => this.table(layer, `${name}/${folder}`)));
      }
    }
    return tables;
  }

  /** Runs this process's actions for one job one at a time. That only saves work: correctness rests on the Delta log. */
  inTurn<T>(job: string, action: () => Promise<T>): Promise<T> {
    const turns = this.#turns.get(job) ?? new Mutex();
    this.#turns.set(job, turns);
    return turns.runExclusive(action);
  }
}
