import { mapLimited } from '../concurrency';
import type { Add } from '../delta/log/actions';
import { SHORTEST_ORPHAN_MS } from '../delta/maintenance/retention';
import type { Snapshot, TableVersion, TableView } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { parseStored } from '../errors';
import type { Lake } from '../lake/lake';
import type { StoredFile } from '../storage/store';
import type { FormerTable } from './expired-input';
import type { Increment } from './increment';
import type { SourcePosition } from './staged-step';
import { rebuildOf, type StagedCommit, toDeltaChange } from './target-state';

// What a rebuild of several steps stores meanwhile: the list of files that it must read, and a Delta log of its own.

/** A folder inside the table's, with one subfolder for each rebuild. */
export const REBUILDS_FOLDER = '_rebuild';
/** `txn` ids in a rebuild's log: how many of the listed files, and of their rows, have been read. */
const FILES_READ = 'silt:rebuild:files';
export const ROWS_READ = 'silt:rebuild:rows';
/** Likewise for the table's own files that have been searched for rows to keep, and for those rows. */
const FORMER_FILES_READ = 'silt:rebuild:former-files';
const ROWS_KEPT = 'silt:rebuild:rows-kept';

/** A source's files when the rebuild began. Upkeep does not vacuum them until it ends. */
export interface SourceListing extends SourcePosition {
  source: TableVersion;
}

/** All that a rebuild must read. */
export interface RebuildInput {
  listings: readonly SourceListing[];
  former: FormerTable | undefined;
}

/** `input.json`. The first source is at the top. */
interface StoredInput extends SourceListing {
  others?: SourceListing[];
  former?: FormerTable;
}

/** How much of its input a rebuild has read. */
export interface Progress {
  /** For each source. */
  filesRead: number[];
  formerFilesRead: number;
  rowsKept: number;
}

/** What one step reads: the next files of the sources, or of the former table once there are no more. */
export interface Share {
  increments: readonly Increment[];
  formerFiles?: readonly Add[];
}

export class RebuildFolder {
  readonly log: DeltaTable;
  readonly #lake: Lake;
  readonly #path: string;

  constructor(lake: Lake, target: DeltaTable, id: string) {
    this.#lake = lake;
    this.#path = folderOf(target, id);
    this.log = lake.at(`${this.#path}/rows`);
  }

  async saveInput({ listings, former }: RebuildInput): Promise<void> {
    const [first, ...others] = listings as [SourceListing, ...SourceListing[]];
    const stored: StoredInput = { ...first, others, former };
    await this.#lake.store.write(`${this.#path}/input.json`, Buffer.from(JSON.stringify(stored)));
  }

  /** Undefined once the folder has been removed. */
  async readInput(): Promise<RebuildInput | undefined> {
    const path = `${this.#path}/input.json`;
    const bytes = await this.#lake.store.read(path);
    if (!bytes) return undefined;
    const { others = [], former, ...first } = parseStored<StoredInput>(bytes.toString(), path);
    return { listings: [first, ...others], former };
  }

  /** Commits a step to the log. `before` is where it began. Returns false if another process has taken that step. */
  async commitStep(staged: StagedCommit, { increments, formerFiles }: Share, before: Progress): Promise<boolean> {
    const txns = new Map(increments.map(({ source }, index) => [filesReadId(index), source.files.length]));
    txns.set(ROWS_READ, rowCount(increments.flatMap(({ source }) => source.files)));
    if (formerFiles) {
      txns.set(FORMER_FILES_READ, before.formerFilesRead + formerFiles.length);
      txns.set(ROWS_KEPT, before.rowsKept + (staged.rows ?? 0));
    }
    const committed = await this.log.commit((table) => {
      const now = progressIn(table, increments.length);
      const isNext =
        now.formerFilesRead === before.formerFilesRead &&
        now.filesRead.every((count, index) => count === before.filesRead[index]);
      return isNext ? toDeltaChange({ ...staged, txns }, table, false) : undefined;
    });
    return committed !== undefined;
  }

  /** Upkeep later deletes anything that is left: see `abandonedRebuilds`. */
  async remove(): Promise<void> {
    const { store } = this.#lake;
    this.#lake.forget(this.#path);
    await mapLimited(await store.list(this.#path), 8, ({ path }) => store.remove(path));
  }
}

/** Without a log, nothing has been read. */
export function progressIn(log: TableView | undefined, sourceCount: number): Progress {
  return {
    filesRead: Array.from({ length: sourceCount }, (_, index) => log?.txn(filesReadId(index)) ?? 0),
    formerFilesRead: log?.txn(FORMER_FILES_READ) ?? 0,
    rowsKept: log?.txn(ROWS_KEPT) ?? 0,
  };
}

/** The old files under `_rebuild` whose rebuild is no longer registered in the table, or never was. */
export function abandonedRebuilds(table: DeltaTable, listed: readonly StoredFile[], snapshot: Snapshot): StoredFile[] {
  const current = `${folderOf(table, rebuildOf(snapshot)?.id ?? '')}/`;
  const oldest = table.clock.now() - SHORTEST_ORPHAN_MS;
  const inRebuilds = listed.filter(({ path }) => path.startsWith(`${table.root}/${REBUILDS_FOLDER}/`));
  return inRebuilds.filter(({ path, modified }) => !path.startsWith(current) && modified < oldest);
}

function folderOf(target: DeltaTable, id: string): string {
  return `${target.root}/${REBUILDS_FOLDER}/${id}`;
}

function filesReadId(sourceIndex: number): string {
  return sourceIndex === 0 ? FILES_READ : `${FILES_READ}:${sourceIndex}`;
}
