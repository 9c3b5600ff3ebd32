import type { Add } from '../delta/actions';
import type { Column } from '../delta/columns';
import type { Change } from '../delta/draft';
import type { TableView } from '../delta/snapshot';
import { discard, stageEncoded } from '../delta/stage';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { encodeParquet } from '../parquet/encode';
import type { Cell } from '../parquet/plain';
import type { Pipeline } from '../pipeline/pipeline';
import { bindFields, type FilledColumn, namedCells } from '../schema/bind';
import { GrowingSchema, mergeColumns, OWN, pathOf } from '../schema/columns';
import type { Shaper } from '../shape/shaper';
import type { Lake } from './lake';
import { publishQuarantine, type QuarantineRow, stageQuarantine, withQuarantineEdit } from './quarantine';
import { replacing } from './replace';
import type { Report } from './report';

/** Where messages go: a table's name in every layer, and the pipeline that makes its rows. */
export interface Destination {
  lake: Lake;
  pipeline: Pipeline;
  table: string;
}

/** Where a batch's messages came from. A list has a value for each message; anything else holds for all. */
export type Origin = { column: Column; value: string | readonly number[] }[];

/** In bronze: the pipeline that writes it, and whether that is one of Silt's own. */
export const PIPELINE_PROPERTY = 'silt.pipeline';
export const SHIPPED_PROPERTY = 'silt.shipped';

/** A batch is cut once it has this much JSON, which bounds memory. */
export const PART_BYTES = 16 << 20;

/** Rows and rejects that are in files, and wait for one commit. */
export class BronzeWrite {
  readonly #destination: Destination;
  readonly #bronze: DeltaTable;
  readonly #quarantine: DeltaTable;
  readonly #used = new Map<string, Column>();
  readonly #adds: Add[] = [];
  readonly #quarantineAdds: Add[] = [];
  #columns: readonly Column[];
  rows = 0;
  rejects = 0;
  #empty = 0;

  constructor(destination: Destination, columns: readonly Column[]) {
    this.#destination = destination;
    this.#bronze = destination.lake.table('bronze', destination.table);
    this.#quarantine = destination.lake.table('quarantine', destination.table);
    this.#columns = columns;
  }

  async stage(shaper: Shaper, origin: Origin): Promise<void> {
    const { lake, pipeline } = this.#destination;
    const now = lake.clock.now() * 1000;
    const schema = new GrowingSchema(this.#columns);
    const { count, fields } = shaper.flattener;
    const filled = bindFields(fields, count, schema, pipeline.bind);
    const cells = [...filled, ...ownColumns(shaper, origin, now)];
    const columns = cells.map(({ column }) => column);
    if (count > 0) this.#adds.push(await stageEncoded(this.#bronze, encodeParquet(cells.map(namedCells), count), columns));
    for (const used of columns) this.#used.set(used.name, used);
    this.#columns = schema.columns;

    const rejected = shaper.rejects.map(({ body, reason, form, message, index }): QuarantineRow => {
      const position = origin.map(({ column, value }) => [column.name, typeof value === 'string' ? value : value[message]]);
      return { body, reason, form, ...Object.fromEntries(position), _index: index, _ingested_at: now };
    });
    await this.stageRejected(rejected);
    this.rows += count;
    this.#empty += shaper.empty;
  }

  async stageRejected(rows: readonly QuarantineRow[]): Promise<void> {
    this.#quarantineAdds.push(...(await stageQuarantine(this.#quarantine, rows)));
    this.rejects += rows.length;
  }

  /**
   * Commits everything together with the source's position. `position` gives its `txn` actions for the table as it
   * stands, or undefined if another writer got there first. False means that nothing was stored: shape the rest again.
   */
  async commit(
    report: Report,
    position: (table: TableView) => ReadonlyMap<string, number> | undefined,
    { replace = false, redriven }: { replace?: boolean; redriven?: readonly Add[] } = {},
  ): Promise<boolean> {
    const { lake, pipeline, table: name } = this.#destination;
    const used = [...this.#used.values()];
    let newColumns: readonly Column[] = [];
    const version = await this.#bronze.commit((table) => {
      if (table.partitionColumns.length > 0)
        throw new TableError(`${this.#bronze.name} is partitioned, and bronze cannot be. Use another table.`);
      const txns = position(table);
      const columns = mergeColumns(table.columns, used, pipeline.bind.columnLimit);
      if (!txns || !columns) return undefined;
      newColumns = columns === table.columns ? [] : columns.filter((column) => !table.columns.some((old) => old.name === column.name));
      const change: Change = { operation: 'WRITE', adds: this.#adds, txns, columns, configuration: pipelineProperties(pipeline) };
      return withQuarantineEdit(replace ? replacing(change, table) : change, table, { adds: this.#quarantineAdds, removes: redriven });
    });
    if (version === undefined) {
      await this.discard();
      return false;
    }
    report.addRows(this.#bronze.name, this.rows);
    report.quarantined += this.rejects;
    report.empty += this.#empty;
    report.newColumns.push(...newColumns.filter((column) => pathOf(column) !== undefined).map((column) => column.name));
    await publishQuarantine(lake, name);
    return true;
  }

  async discard(): Promise<void> {
    await discard(this.#bronze, this.#adds);
    await discard(this.#quarantine, this.#quarantineAdds);
  }
}

function pipelineProperties({ name, origin }: Pipeline): Record<string, string> {
  return origin === 'none' ? {} : { [PIPELINE_PROPERTY]: name, [SHIPPED_PROPERTY]: String(origin === 'shipped') };
}

function ownColumns({ messages, indexes }: Shaper, origin: Origin, now: number): FilledColumn[] {
  const valuesOf = (value: Origin[number]['value']): Cell[] =>
    typeof value === 'string' ? Array(messages.length).fill(value.toWellFormed()) : messages.map((message) => value[message] as number);
  return [
    ...origin.map(({ column, value }) => ({ column, values: valuesOf(value) })),
    { column: OWN.index, values: indexes },
    { column: OWN.ingestedAt, values: Array(messages.length).fill(now) },
  ];
}
