import { cpSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { storedRefreshMode } from '../dist/src/follow/refresh-mode.js';
import { Lake } from '../dist/src/lake/lake.js';
import { Report } from '../dist/src/lake/report.js';
import { plainPipeline } from '../dist/src/pipeline/pipeline.js';
import { FolderStore } from '../dist/src/storage/folder-store.js';
import { maintain } from '../dist/src/upkeep/upkeep.js';
import { promoteAll, store, times } from './in-process.mjs';
import { auctionEvent } from './incremental/auctions.mjs';
import { python, startPeer, startSilt } from './incremental/processes.mjs';
import { QUERIES, tableOf } from './incremental/queries.mjs';
import { median, newPath, report, silt, timeProcess, whole } from './measure.mjs';

const EVENTS = Number(process.env.BENCH_EVENTS ?? 2_000_000);
const [BATCH, WARM_UP_BATCHES, BATCHES] = [1000, 2, 5];
const HISTORY_BATCH = 50_000;
const OLD_SHARE = 0.01;

export const title = `A batch of ${whole(BATCH)} auction events for a SQL table, after ${whole(EVENTS)}`;

/** A lake with a bronze and a silver table for each type of event. */
class History {
  #sequences = {};
  #events = 0;
  #oldShare;

  constructor(oldShare) {
    this.#oldShare = oldShare;
    this.folder = newPath();
    this.lake = new Lake(new FolderStore(this.folder));
  }

  static async of(count, oldShare) {
    const history = new History(oldShare);
    for (let left = count; left > 0; left -= HISTORY_BATCH) await history.add(Math.min(left, HISTORY_BATCH));
    await maintain(history.lake, new Report());
    return history;
  }

  /** Takes the next events as far as silver. */
  async add(count) {
    const events = times(count, () => auctionEvent(this.#events++, this.#oldShare));
    for (const table of ['person', 'auction', 'bid']) {
      const destination = { lake: this.lake, pipeline: plainPipeline(table), table };
      const bodies = events.filter(({ type }) => type === table);
      const first = this.#sequences[table] ?? 0;
      this.#sequences[table] = first + bodies.length;
      await store(destination, first, bodies);
      await promoteAll(destination);
    }
  }

  /** So that each query meets the same files and the same batches. */
  copy() {
    const copy = new History(this.#oldShare);
    cpSync(this.folder, copy.folder, { recursive: true });
    copy.#events = this.#events;
    copy.#sequences = { ...this.#sequences };
    return copy;
  }
}

/** Of all of a table's files: its log, its side tables and the files that it has replaced too. */
function bytesOf(folder, table) {
  const paths = readdirSync(join(folder, 'gold'), { recursive: true }).filter((path) => path.startsWith(table));
  return paths
    .map((path) => statSync(join(folder, 'gold', path)))
    .reduce((sum, file) => sum + (file.isFile() ? file.size : 0), 0);
}

function assertSameRows(folder, ...tables) {
  const checksums = tables.map((table) => `(SELECT (count(*), sum(hash(t::VARCHAR))) FROM gold.${table} t)`);
  const { stdout } = timeProcess(
    silt('query', `SELECT ${checksums.join(' = ')} AS same`, '--lake', folder, '--format', 'jsonl'),
  );
  if (!JSON.parse(stdout).same) throw new Error(`The tables ${tables.join(' and ')} have different rows.`);
}

/** One query over one history, with a process for Silt and perhaps one for the peer. */
class Trial {
  #history;
  #table;
  #silt;
  #peer;
  #batches = [];

  /** The first build has a process of its own, so that the peak memory of batches is theirs alone. */
  static async start(history, label, hasPeer) {
    const trial = new Trial();
    trial.#history = history.copy();
    trial.#table = tableOf(label);
    const { folder } = trial.#history;
    const builder = startSilt(folder, trial.#table, QUERIES[label]);
    trial.build = { ...(await builder.refresh()), megabytes: await builder.stop() };
    trial.#silt = startSilt(folder, trial.#table, QUERIES[label]);
    trial.#peer = hasPeer ? startPeer(folder, 'peer', QUERIES[label]) : undefined;
    return trial;
  }

  async takeBatch() {
    await this.#history.add(BATCH);
    const before = bytesOf(this.#history.folder, this.#table);
    const ours = await this.#silt.refresh();
    const bytes = bytesOf(this.#history.folder, this.#table) - before;
    this.#batches.push({ ...ours, bytes, peerMs: (await this.#peer?.refresh())?.elapsedMs });
  }

  async finish() {
    const { folder, lake } = this.#history;
    const megabytes = await this.#silt.stop();
    await this.#peer?.stop();
    if (this.#peer) assertSameRows(folder, this.#table, 'peer');
    const { mode } = storedRefreshMode(await lake.table('gold', this.#table).refresh());
    rmSync(folder, { recursive: true });
    const warm = (key) => median(this.#batches.slice(WARM_UP_BATCHES).map((batch) => batch[key]));
    const bytes = Math.max(...this.#batches.map((batch) => batch.bytes));
    const { build } = this;
    return {
      mode,
      build,
      megabytes,
      bytes,
      cpuMs: warm('cpuMs'),
      elapsedMs: warm('elapsedMs'),
      peerMs: warm('peerMs'),
    };
  }
}

function reportQuery(label, [short, long, scattered]) {
  const ratio = (name, a, b) => report(`  ${name}`, a / b, { detail: `${whole(a)} ms / ${whole(b)} ms` });
  const megabytes = (name, figure, detail) => report(`  ${name}`, figure, { unit: ' MB', detail });
  console.log(`  ${label} (${long.mode})`);
  ratio('CPU time: ten times the history / once', long.cpuMs, short.cpuMs);
  for (const [keys, trial] of Object.entries({
    'recent auctions': long,
    [`${100 * OLD_SHARE}% old auctions`]: scattered,
  })) {
    megabytes(`${keys}: gold written`, trial.bytes / 1e6);
    megabytes(`${keys}: peak memory`, trial.megabytes, `first build ${whole(trial.build.megabytes)} MB`);
    if (python) ratio(`${keys}: time to overwrite / Silt's`, trial.peerMs, trial.elapsedMs);
  }
}

export async function run() {
  if (!Number.isSafeInteger(EVENTS) || EVENTS < 10 * BATCH || EVENTS % (10 * BATCH) !== 0)
    throw new Error(`Set BENCH_EVENTS to a multiple of ${10 * BATCH}.`);
  if (!python) console.log('  DuckDB with delta-rs is left out. Install them with: npm run bench:peers');
  const histories = [
    await History.of(EVENTS / 10, 0),
    await History.of(EVENTS, 0),
    await History.of(EVENTS, OLD_SHARE),
  ];

  for (const label of Object.keys(QUERIES)) {
    const trials = [];
    for (const history of histories) trials.push(await Trial.start(history, label, python && history !== histories[0]));
    // In alternation, so that a busy moment costs every side alike.
    for (let batch = 0; batch < WARM_UP_BATCHES + BATCHES; batch++) for (const trial of trials) await trial.takeBatch();
    const results = [];
    for (const trial of trials) results.push(await trial.finish());
    reportQuery(label, results);
  }
}
