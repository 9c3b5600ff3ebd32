import { readFileSync } from 'node:fs';
import { HubPosition } from '../../dist/src/bronze/events/hub-position.js';
import { ingestEvents } from '../../dist/src/bronze/events/ingest-events.js';
import { provenanceOf, withProvenanceTag } from '../../dist/src/delta/files/provenance.js';
import { commitPath } from '../../dist/src/delta/log/actions.js';
import { rowCount } from '../../dist/src/delta/statistics/file-statistics.js';
import { withSession } from '../../dist/src/engine/session.js';
import { loadPipeline } from '../../dist/src/pipeline/load.js';
import { promote } from '../../dist/src/promote/promote.js';

export const PARTITIONS = 4;
export const ROOTS = ['bronze/tolls', 'silver/tolls', 'gold/tolls'];
const pipeline = loadPipeline('tolls');
export const destinationIn = (lake) => ({ lake, pipeline, table: 'tolls' });

/** Really ingests the stream's event of this number, as a batch of one. */
export function ingest(lake, number) {
  const now = lake.clock.now();
  const at = new Date(now).toISOString();
  const fields = {
    operation: 'INSERT',
    make: 'Ford',
    model: 'Mustang',
    vehicleType: 1,
    state: 'TX',
    tollAmount: 4,
    tag: number,
    licensePlate: 'KJH 2210',
  };
  const columns = Object.entries(fields).map(([name, value]) => ({ [name]: value }));
  return ingestEvents(destinationIn(lake), {
    partition: String(number % PARTITIONS),
    sequences: Float64Array.of(Math.floor(number / PARTITIONS)),
    enqueuedAt: Float64Array.of(now * 1000),
    bodies: [Buffer.from(JSON.stringify([{ columns, entryTime: at, eventProcessedUtcTime: at }]))],
  });
}

/** A quiet stream. Its commits are real, and its data files are copies of those of its first event. */
export class Stream {
  events = 0;
  #lake;
  #models = new Map();

  constructor(lake) {
    this.#lake = lake;
  }

  async begin() {
    await ingest(this.#lake, this.events++);
    await promote(destinationIn(this.#lake));
    for (const root of ROOTS) {
      const [model] = (await this.#lake.at(root).refresh()).files.values();
      this.#models.set(root, model);
      this.#lake.store.standIns.set(root, await this.#lake.store.read(`${root}/${model.path}`));
    }
  }

  /** One batch, with a commit in each layer: the most that a batch can cause. */
  async step() {
    this.events++;
    let version;
    for (const root of ROOTS) {
      const adds = [this.#newFile(root, this.#partitionNow(root))];
      const plan = (table) => ({ operation: 'WRITE', adds, txns: this.#positions(root, table, version, 1) });
      version = await this.#lake.at(root).commit(plan);
    }
  }

  /**
   * An hour of batches and their compaction, at little cost: the batches' commits and files get only their names, and
   * one real commit replaces those files. With `isWritten`, the file that it adds has its full number of rows.
   */
  async skip(batches, isWritten) {
    this.events += batches;
    let version;
    for (const root of ROOTS) {
      const table = this.#lake.at(root);
      const snapshot = await table.refresh();
      const partitionValues = this.#partitionNow(root);
      const earlier = [...snapshot.files.values()].filter(
        (file) => file.partitionValues.entry_date === partitionValues.entry_date,
      );
      const first = Math.min(snapshot.version + 1, ...earlier.map((file) => provenanceOf(file)[0]));
      const removes = [...earlier];
      for (let batch = 0; batch < batches; batch++) {
        this.#lake.store.touch(commitPath(root, ++snapshot.version));
        removes.push({
          path: this.#newPath(root, partitionValues),
          partitionValues,
          size: this.#models.get(root).size,
        });
      }
      const rows = rowCount(earlier) + batches;
      const file = this.#newFile(root, partitionValues);
      file.stats = file.stats.replace(/\d+/, rows);
      if (isWritten) await this.#fill(root, file, rows);
      const adds = [withProvenanceTag(file, [first, snapshot.version])];
      version = await table.commit((view) => ({
        operation: 'OPTIMIZE',
        adds,
        removes,
        txns: this.#positions(root, view, version, batches),
      }));
    }
  }

  /** A table's positions after the latest `batches`. `version` is that of its source. */
  #positions(root, table, version, batches) {
    const source = ROOTS[ROOTS.indexOf(root) - 1];
    if (source)
      return new Map([
        [`silt:from:${source}`, version],
        ['silt:state:0:written', this.events],
      ]);
    const txns = [];
    for (let number = this.events - Math.min(batches, PARTITIONS); number < this.events; number++) {
      const position = new HubPosition(table, undefined, String(number % PARTITIONS));
      const now = this.#lake.clock.now();
      const range = { first: 0, last: Math.floor(number / PARTITIONS), from: position.ranges[0]?.from ?? now, to: now };
      txns.push(...position.txnsFor([range], 0));
    }
    return new Map(txns);
  }

  /** An hour ends in the day in which it began. */
  #partitionNow(root) {
    return root.startsWith('gold')
      ? { entry_date: new Date(this.#lake.clock.now() - 1).toISOString().slice(0, 10) }
      : {};
  }

  #newFile(root, partitionValues) {
    const path = this.#newPath(root, partitionValues);
    return { ...this.#models.get(root), path, partitionValues, modificationTime: this.#lake.clock.now() };
  }

  #newPath(root, { entry_date: day }) {
    const path = `${day ? `entry_date=${day}/` : ''}part-${this.#lake.clock.uuid()}.parquet`;
    this.#lake.store.touch(`${root}/${path}`);
    return path;
  }

  #fill(root, file, rows) {
    const { store } = this.#lake;
    return withSession(async (session) => {
      const [model, path] = [await session.save(store.standIns.get(root)), session.newPath()];
      const varied = 'm.* REPLACE ((hash(range) % 900000000)::BIGINT AS tag)';
      await session.run(
        `COPY (SELECT ${varied} FROM read_parquet('${model}') m, range(${rows})) TO '${path}' (FORMAT parquet)`,
      );
      const bytes = readFileSync(path);
      file.size = bytes.length;
      await store.write(`${root}/${file.path}`, bytes);
    });
  }
}
