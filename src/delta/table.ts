import type { Clock } from '../clock';
import { mapLimited, Turns } from '../concurrency';
import { TableError } from '../errors';
import type { Store } from '../storage/store';
import { type Action, commitPath, parseActions, serializeActions } from './actions';
import { Draft, type Plan } from './draft';
import { assertReadable, assertWritable } from './protocol';
import { Snapshot } from './snapshot';

const RECENT_COMMITS = 200;

interface Waiting {
  plan: Plan;
  resolve(version: number | undefined): void;
  reject(error: unknown): void;
}

/** One process's handle on a Delta table. It keeps the snapshot, and reads only the commits that it has not seen. */
export class DeltaTable {
  /** As users write it: `silver.tolls`. */
  readonly name: string;
  readonly root: string;
  readonly store: Store;
  readonly clock: Clock;
  #snapshot = new Snapshot();
  #loaded = false;
  #waiting: Waiting[] = [];
  /** The latest commits, which promotion is about to ask for. */
  readonly #recent = new Map<number, Action[]>();
  readonly #turns = new Turns();

  constructor(store: Store, root: string, clock: Clock) {
    this.name = root.split('/').slice(0, 2).join('.');
    this.root = root;
    this.store = store;
    this.clock = clock;
  }

  /** The table as it now stands. */
  refresh(): Promise<Snapshot> {
    return this.#turns.take(() => this.#catchUp());
  }

  /** The table as last seen, which is enough to prepare a change: its plan checks again. */
  async forWriting(): Promise<Snapshot> {
    const snapshot = this.#loaded ? this.#snapshot : await this.refresh();
    assertWritable(this.name, snapshot);
    return snapshot;
  }

  async readCommit(version: number): Promise<Action[] | undefined> {
    if (this.#recent.has(version)) return this.#recent.get(version);
    const bytes = await this.store.read(commitPath(this.root, version));
    return bytes && this.#parse(version, bytes);
  }

  /** Gives the version that holds the change, or undefined if the plan gave up. After a throw, the change may have landed. */
  commit(plan: Plan): Promise<number | undefined> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ plan, resolve, reject });
      void this.#turns.take(() => this.#commitWaiting());
    });
  }

  async #commitWaiting(): Promise<void> {
    let included: Waiting[] = [];
    try {
      if (!this.#loaded) await this.#catchUp();
      while (this.#waiting.length > 0) {
        assertWritable(this.name, this.#snapshot);
        const draft = new Draft(this.#snapshot);
        included = this.#fill(draft);
        if (draft.isEmpty) return;
        const version = draft.version + 1;
        if (await this.#tryCommit(version, draft.actions(this.clock))) {
          for (const { resolve } of included) resolve(version);
          return;
        }
        this.#waiting.unshift(...included.splice(0));
      }
    } catch (error) {
      this.#loaded = false;
      for (const { reject } of [...included, ...this.#waiting.splice(0)]) reject(error);
    }
  }

  /** Moves as many waiting changes into the draft as can share it. */
  #fill(draft: Draft): Waiting[] {
    const included: Waiting[] = [];
    for (const waiting of this.#waiting.splice(0)) {
      try {
        const change = waiting.plan(draft);
        if (!change && draft.isEmpty) waiting.resolve(undefined);
        // A plan that gives up over a change that has not landed yet is asked again afterwards.
        else if (!change || !draft.accepts(change)) this.#waiting.push(waiting);
        else {
          draft.include(this.name, change);
          included.push(waiting);
        }
      } catch (error) {
        waiting.reject(error);
      }
    }
    return included;
  }

  async #tryCommit(version: number, actions: Action[]): Promise<boolean> {
    const bytes = serializeActions(actions);
    if (await this.store.create(commitPath(this.root, version), bytes)) {
      this.#apply(version, actions);
      return true;
    }
    // The client repeats a write whose answer was lost, so the winner may be this very commit.
    let won = false;
    await this.#readOnward(4, (winner) => {
      won ||= winner.equals(bytes);
    });
    return won;
  }

  async #catchUp(): Promise<Snapshot> {
    await this.#readOnward(1);
    this.#loaded = true;
    assertReadable(this.name, this.#snapshot);
    return this.#snapshot;
  }

  /** Applies commits until one is missing, asking for more at once the further behind it proves to be. */
  async #readOnward(firstReach: number, observe?: (commit: Buffer) => void): Promise<void> {
    for (let reach = firstReach; ; reach = Math.min(reach * 4, 32)) {
      const versions = Array.from({ length: reach }, (_, index) => this.#snapshot.version + 1 + index);
      for (const bytes of await mapLimited(versions, reach, (version) => this.store.read(commitPath(this.root, version)))) {
        if (!bytes) return;
        const version = this.#snapshot.version + 1;
        this.#apply(version, this.#parse(version, bytes));
        observe?.(bytes);
      }
    }
  }

  #apply(version: number, actions: Action[]): void {
    this.#snapshot.apply(version, actions);
    this.#recent.set(version, actions);
    this.#recent.delete(version - RECENT_COMMITS);
  }

  #parse(version: number, bytes: Buffer): Action[] {
    try {
      return parseActions(bytes);
    } catch {
      throw new TableError(`${commitPath(this.root, version)} is not a Delta commit. Restore it from a backup.`);
    }
  }
}
