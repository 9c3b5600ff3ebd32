import { Readable } from 'node:stream';
import { storeEvents } from '../../app/events';
import { ingestEvents } from '../../bronze/events/ingest-events';
import { ingestFiles, tableOf } from '../../bronze/files/ingest-files';
import { oldestFirst } from '../../delta/files/provenance';
import { inGroups } from '../../delta/files/scan';
import { stage } from '../../delta/files/stage';
import type { Add } from '../../delta/log/actions';
import type { DeltaTable } from '../../delta/table';
import { scratchPath } from '../../engine/scratch';
import { withSession } from '../../engine/session';
import type { Finding } from '../../findings/finding';
import { BINDING_PROPERTY } from '../../follow/binding';
import { kindOfFile } from '../../lake/kind-view';
import { KIND_TAG, Kinds } from '../../lake/kinds';
import { Lake, layerAndNameOf } from '../../lake/lake';
import { Report } from '../../lake/report';
import type { Definition } from '../../pipeline/definition';
import type { Destination } from '../../pipeline/destination';
import type { Pipeline } from '../../pipeline/pipeline';
import { promote } from '../../promote/promote';
import { allUpdatersOf, type Updater } from '../../promote/updaters';
import { scanTable } from '../../query/scan-table';
import { type Json, member } from '../../shape/json/values';
import type { FileInput } from '../../sources/files/files';
import { type Delivery, readRecording } from '../../sources/hub/recording';
import { FolderStore } from '../../storage/folder-store';
import { documentsOf, readSample, SAMPLE_ROWS } from '../discover/sample';
import { capturedSample } from './captured';

const FILES_COPIED = 20;
const ROWS_COPIED = 50_000;
const EVENTS_AT_ONCE = 10_000;

/** A run of the real pipeline in a temporary lake, for `silt check` and `silt preview`. */
export class Trial {
  readonly lake: Lake;
  readonly report: Report = new Report();
  readonly pipeline: Pipeline;
  /** The bronze tables that a sample or a copy has gone to. */
  readonly tables = new Set<string>();
  /** The samples' top-level values. */
  readonly documents: Json[] = [];
  /** Whether only the start of some sample was read. */
  isPartial = false;
  /** Set for a pipeline that needs no bronze table. */
  goldOnly: Destination | undefined;
  readonly #bindings = new Map<string, string>();
  #sequence = 0;

  /** The trials of pipelines that are checked together share a lake. */
  constructor(pipeline: Pipeline, lake: Lake = new Lake(new FolderStore(scratchPath()))) {
    this.lake = lake;
    lake.externalOptions.isSampled = true;
    this.pipeline = { ...pipeline, trial: this.#bindings };
  }

  get destinations(): Destination[] {
    if (this.goldOnly && this.tables.size === 0) return [this.goldOnly];
    return [...this.tables].map((table) => ({ lake: this.lake, pipeline: this.pipeline, table }));
  }

  /** The destinations, or with no data the one that the pipeline would have. */
  get expected(): Destination[] {
    const { lake, pipeline, destinations } = this;
    return destinations.length > 0 ? destinations : [{ lake, pipeline, table: pipeline.name }];
  }

  async updaters(): Promise<Updater[]> {
    return (await Promise.all(this.destinations.map(allUpdatersOf))).flat();
  }

  /** Stores the start of an input: as events if it is a recording, or if the pipeline takes events; else as a file. */
  async add(input: FileInput): Promise<void> {
    const { lake, pipeline } = this;
    const destination = { lake, pipeline, table: tableOf({ pipeline }, input) };
    this.tables.add(destination.table);
    const onUnreadable = (failure: Finding): void => this.report.fail(failure);
    const captured = takesEvents(pipeline.definition) && (await capturedSample(input, EVENTS_AT_ONCE, onUnreadable));
    if (captured) {
      this.isPartial ||= captured.isPartial;
      return this.#addDeliveries(destination, captured.deliveries);
    }

    const sample = await readSample(input, pipeline);
    const { documents } = await documentsOf(sample);
    this.isPartial ||= sample.isPartial;

    if (sample.rows) {
      this.documents.push(...documents);
      return ingestFiles(
        { lake, pipeline, table: destination.table },
        [{ ...input, mostRecords: SAMPLE_ROWS }],
        this.report,
      );
    }

    const isRecording =
      pipeline.origin !== 'none' &&
      documents
        .flat()
        .some((document) => member(document, 'enqueuedTimeUtc') && member(document, 'partitionId') !== undefined);
    if (!isRecording) this.documents.push(...documents);
    if (isRecording)
      await this.#addDeliveries(
        destination,
        readRecording(input.name, Readable.from([sample.text]), EVENTS_AT_ONCE, onUnreadable),
      );
    else if (!input.picked && takesEvents(pipeline.definition)) await this.#addEvents(destination, sample.text);
    else
      await ingestFiles(
        { lake, pipeline, table: destination.table },
        [{ ...input, open: () => Readable.from([sample.text]) }],
        this.report,
      );
  }

  /** Copies a real table's columns, and with `withRows` its newest rows. */
  async copy(real: DeltaTable, withRows: boolean): Promise<void> {
    const snapshot = await real.refresh();
    const { columns, partitionColumns } = snapshot;
    const [newest = []] = inGroups(
      oldestFirst([...snapshot.files.values()])
        .slice(-FILES_COPIED)
        .reverse(),
    );
    const copy = this.lake.at(`${layerAndNameOf(real).layer}/${layerAndNameOf(real).name}`);
    // Each kind is copied into files of its own, since a kind's counts come from its files' statistics.
    const isSplit = Kinds.of(columns).isSplit;
    const kindOf = (file: Add): string => (isSplit ? kindOfFile(file) : '');
    const kinds = withRows ? [...new Set(newest.map(kindOf))] : [];
    const groups = kinds.map((kind) => newest.filter((file) => kindOf(file) === kind));
    const adds: Add[] = [];
    await withSession(async (session) => {
      for (const files of groups) {
        const { sql } = await scanTable(session, real, { columns, partitionColumns, files });
        const limit = Math.ceil(ROWS_COPIED / groups.length);
        const staged = await stage(session, copy, { columns, sql: `FROM (${sql}) LIMIT ${limit}` });
        const kind = files[0]?.tags?.[KIND_TAG];
        adds.push(...staged.map((add) => (kind ? { ...add, tags: { ...add.tags, [KIND_TAG]: kind } } : add)));
      }
    });
    await copy.commit(() => ({ operation: 'WRITE', adds, columns }));
  }

  /** Copies a real bronze table's newest rows, and the bindings of its derived tables, so that names are read as they are there. */
  async startFrom(real: Destination): Promise<void> {
    if (!real.isGoldOnly) {
      await this.copy(real.lake.table('bronze', real.table), true);
      this.tables.add(real.table);
    }
    for (const { target } of await allUpdatersOf(real)) {
      const binding = (await target.refresh()).configuration[BINDING_PROPERTY];
      if (binding !== undefined) this.#bindings.set(target.name, binding);
    }
  }

  async promote(): Promise<void> {
    for (const destination of this.destinations) this.report.include(await promote(destination));
  }

  async #addDeliveries(destination: Destination, deliveries: AsyncIterable<Delivery> | Delivery[]): Promise<void> {
    for await (const delivery of deliveries) {
      this.report.include(await storeEvents(destination, delivery));
      const bodies = Buffer.concat(delivery.bodies.flatMap((body) => [body, Buffer.from('\n')]));
      this.documents.push(...(await documentsOf({ text: bodies, isPartial: false })).documents);
    }
  }

  async #addEvents(destination: Destination, text: Buffer): Promise<void> {
    const batch = {
      partition: 'sample',
      sequences: Float64Array.of(this.#sequence++),
      enqueuedAt: Float64Array.of(Date.now() * 1000),
      bodies: [text],
    };
    this.report.include(await ingestEvents(destination, batch));
  }
}

/** A pipeline with no `source` is taken to read events if it uses a column that only events have. */
function takesEvents({ source, split, silver, gold }: Definition): boolean {
  return source
    ? source.eventHub !== undefined
    : /\b_(enqueued_at|partition|partition_key|sequence|property_\w+|system_\w+)\b/.test(
        JSON.stringify([split, silver, gold]),
      );
}
