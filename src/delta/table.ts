import type { Clock } from '../clock';
import { Turns } from '../concurrency';
import type { Store } from '../storage/store';
import type { Column } from './columns';
import { Draft, type Plan } from './draft';
import { type Action, commitPath, serializeActions } from './log/actions';
import { assertReadable, assertWritable } from './log/protocol';
import { LogReader } from './log/reader';
import type { Snapshot } from './snapshot';

const [CHECKPOINT_INTERVAL, ACTIONS_FOR_AN_INTERVAL] = [100, 2500];
/** The longest wait after a lost commit, as a number of storage calls. */
const [BACKOFF_CALLS, LONGEST_CALL_MS] = [48, 50];

interface Waiting {
  plan: Plan;
  resolve(version: number | undefined): void;
  reject(error: unknown): void;
}

/** Some of a table's rows, under other names. */
export interface Selection {
  /** For each column, its name in the files. */
  storedNames: ReadonlyMap<string, string>;
  /** The rows are those with this value in this column. Undefined is null. */
  marker: Column;
  value: string | undefined;
}

/** One process's handle on a Delta table. It keeps the snapshot, and reads only the commits that it has not seen. */
export class DeltaTable {
  /** As users write it: `silver.tolls`. */
  readonly name: string;
  readonly root: string;
  readonly store: Store;
  readonly clock: Clock;
  /** Whether its snapshots have every tombstone in memory. */
  readonly holdsTombstones: boolean;
  readonly #log: LogReader;
  #loaded = false;
  #waiting: Waiting[] = [];
  readonly #turns = new Turns();

  constructor(store: Store, root: string, clock: Clock, holdsTombstones = false) {
    this.name = root.split('/').slice(0, 2).join('.');
    this.root = root;
    this.store = store;
    this.clock = clock;
    this.holdsTombstones = holdsTombstones;
    this.#log = new LogReader(store, root, clock, holdsTombstones);
  }

  /** Undefined for a whole table. */
  get selection(): Selection | undefined {
    return undefined;
  }

  /** The table as it now stands. */
  refresh(): Promise<Snapshot> {
    return this.#turns.take(() => this.#catchUp());
  }

  /** The table as last seen, which is enough to prepare a change: its plan checks again. */
  async lastSeen(): Promise<Snapshot> {
    return this.#loaded && this.#log.isTrusted ? this.#log.snapshot : this.refresh();
  }

  async forWriting(): Promise<Snapshot> {
    const snapshot = await this.lastSeen();
    assertWritable(this.name, snapshot);
    return snapshot;
  }

  readCommit(version: number): Promise<Action[] | undefined> {
    return this.#log.readCommit(version);
  }

  /** The first versions after `position`, up to `last`, that may have changed the rows. */
  async versionsAfter(position: number, last: number, most: number): Promise<number[]> {
    return Array.from({ length: Math.max(0, Math.min(most, last - position)) }, (_, index) => position + 1 + index);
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
      for (let losses = 0; this.#waiting.length > 0; losses++) {
        if (!this.#loaded || !this.#log.isTrusted) await this.#catchUp();
        assertWritable(this.name, this.#log.snapshot);
        const draft = new Draft(this.#log.snapshot);
        included = this.#fill(draft);
        if (draft.isEmpty) return;
        const version = draft.version + 1;
        if (await this.#tryCommit(version, draft.actions(this.clock), losses)) {
          const [first, ...others] = included;
          for (const { resolve } of others) resolve(version);
          // Outside the turn, so that other commits need not wait for it.
          void this.#checkpointIfDue(version).finally(() => first?.resolve(version));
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

  async #tryCommit(version: number, actions: Action[], losses: number): Promise<boolean> {
    const bytes = serializeActions(actions);
    const started = this.clock.now();
    if (await this.store.create(commitPath(this.root, version), bytes)) {
      this.#log.apply(version, actions);
      return true;
    }
    // Rivals spread out by chance, and those that have lost most often wait least.
    const callMs = Math.min(this.clock.now() - started, LONGEST_CALL_MS);
    if (losses > 0) await this.clock.sleep((this.clock.random() * BACKOFF_CALLS * callMs) / losses);
    // The client repeats a write whose answer was lost, so the winner may be this very commit.
    let won = false;
    await this.#log.readOnward(losses > 0 ? 16 : 4, (winner) => {
      won ||= winner.equals(bytes);
    });
    return won;
  }

  async #catchUp(): Promise<Snapshot> {
    const snapshot = await this.#log.catchUp();
    this.#loaded = false;
    assertReadable(this.name, snapshot);
    this.#loaded = true;
    return snapshot;
  }

  /** The writer of every hundredth version writes a checkpoint. A large one comes less often, so that its cost for each commit stays level. */
  async #checkpointIfDue(version: number): Promise<void> {
    const { snapshot } = this.#log;
    const stretch = Math.min(
      10,
      Math.ceil((snapshot.files.size + snapshot.tombstones.size + snapshot.txns.size + 1) / ACTIONS_FOR_AN_INTERVAL),
    );
    const interval = Number(snapshot.configuration['delta.checkpointInterval']) || CHECKPOINT_INTERVAL * stretch;
    if (version === 0 || version % interval !== 0) return;
    // The commit stands without it, and upkeep reports a failure that lasts.
    await (await import('./log/checkpoint')).writeCheckpoint(this, snapshot).catch(() => undefined);
  }
}
