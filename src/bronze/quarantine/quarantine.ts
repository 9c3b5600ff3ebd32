import { statSync } from 'node:fs';
import { type Column, column, findColumn } from '../../delta/columns';
import type { Change } from '../../delta/draft';
import { upload } from '../../delta/files/stage';
import type { Add } from '../../delta/log/actions';
import type { TableVersion, TableView } from '../../delta/snapshot';
import type { DeltaTable } from '../../delta/table';
import { scratchPath } from '../../engine/scratch';
import { EnvironmentError, messageOf } from '../../errors';
import type { Lake } from '../../lake/lake';
import { type Chained, unpublishedNotes } from '../../lake/notes';
import { OWN } from '../../schema/columns';
import { stringifyJson } from '../../shape/json/values';
import type { EventProperties } from '../../sources/hub/event-properties';

/** Whether a message is a row or is quarantined is decided once, by a note in the bronze commit that holds its position. */

export interface QuarantineRow {
  body?: Buffer;
  reason: string;
  form: 'message' | 'record';
  _partition?: string;
  _sequence?: number;
  /** Microseconds, as `_ingested_at` is. */
  _enqueued_at?: number;
  _file?: string;
  _index: number;
  _ingested_at: number;
  /** What the event carried beside its body, as JSON with a recorded event's keys. */
  _event?: string;
}

export const QUARANTINE_COLUMNS: readonly Column[] = [
  column('body', 'binary'),
  column('reason', 'string'),
  column('form', 'string'),
  ...[OWN.partition, OWN.sequence, OWN.enqueuedAt, OWN.file, OWN.index, OWN.ingestedAt],
];

/** The table gains it with the first row that needs it. */
export const EVENT_COLUMN: Column = column('_event', 'string');

export function withEvent(row: QuarantineRow, carried: EventProperties | undefined): QuarantineRow {
  return carried ? { ...row, _event: stringifyJson(carried) } : row;
}

export function hasEvents(rows: readonly QuarantineRow[]): boolean {
  return rows.some((row) => row._event !== undefined);
}

export interface QuarantineEdit {
  adds: readonly Add[];
  removes?: readonly Add[];
  /** The same rows in other files. */
  rearranges?: boolean;
  /** Some of the added files have `EVENT_COLUMN`. */
  hasEvents?: boolean;
}

type Note = QuarantineEdit & Chained;

/** In bronze: the version of its latest note. In quarantine: the latest that has been published. */
export const LATEST_NOTE = 'silt:quarantine';

/** In bronze: how many notes have removed files, so that two who would remove the same file notice each other. */
const REMOVALS = 'silt:quarantine:removals';

const PARQUET_TYPES: Record<string, string> = {
  binary: 'BYTE_ARRAY',
  string: 'UTF8',
  long: 'INT64',
  timestamp: 'TIMESTAMP_MICROS',
};

/** Written with parquetjs-lite, so that this last resort does not need the native engine. */
export async function stageQuarantine(table: DeltaTable, rows: readonly QuarantineRow[]): Promise<Add[]> {
  if (rows.length === 0) return [];
  await table.forWriting();
  const { ParquetSchema, ParquetWriter } = await import('parquetjs-lite');
  // Its statistics order text wrongly, and not every reader takes its version 2 pages.
  const columns = hasEvents(rows) ? [...QUARANTINE_COLUMNS, EVENT_COLUMN] : QUARANTINE_COLUMNS;
  const fields = columns.map(({ name, type }) => [
    name,
    { type: PARQUET_TYPES[type as string], optional: true, statistics: false },
  ]);
  const file = scratchPath();
  try {
    const schema = new ParquetSchema(Object.fromEntries(fields));
    const writer = await ParquetWriter.openFile(schema, file, { useDataPageV2: false });
    for (const row of rows) await writer.appendRow({ ...row, reason: row.reason.toWellFormed() });
    await writer.close();
  } catch (error) {
    throw new EnvironmentError(
      `Cannot write a file for ${table.name}: ${messageOf(error)}. Check the temporary disk, and run again.`,
    );
  }
  const written = { file, rows: rows.length, bytes: statSync(file).size, bounds: () => ({}), group: 0 };
  return upload(table, [written], []);
}

/** Adds an edit of the quarantine table to a change of bronze. */
export function withQuarantineEdit(change: Change, bronze: TableView, edit: QuarantineEdit): Change {
  if (edit.adds.length === 0 && !edit.removes?.length) return change;
  const note: Note = { ...edit, previous: bronze.txn(LATEST_NOTE) };
  const txns = new Map([...(change.txns ?? []), [LATEST_NOTE, bronze.version + 1]]);
  if (edit.removes?.length) txns.set(REMOVALS, (bronze.txn(REMOVALS) ?? 0) + 1);
  return { ...change, note, txns };
}

/** Brings the quarantine table up to the notes in bronze. It costs no call when there is nothing to do. */
export async function publishQuarantine(lake: Lake, name: string): Promise<void> {
  const bronze = lake.table('bronze', name);
  const snapshot = await bronze.forWriting();
  const latest = snapshot.txn(LATEST_NOTE);
  if (latest === undefined) return;
  const quarantine = lake.table('quarantine', name);
  // A bronze table that is deleted and made again counts its versions anew.
  const position = `${LATEST_NOTE}:${snapshot.metadata?.id}`;
  const publishedIn = (table: TableView): number => table.txn(position) ?? -1;
  const published = publishedIn(await quarantine.forWriting());

  if (published >= latest) return;
  const chain = { owner: bronze, taker: quarantine, position, select: (notes: unknown[]) => notes as Note[] };
  const unpublished = await unpublishedNotes(chain, latest, published, quarantine);
  for (const { version, notes } of unpublished) {
    await quarantine.commit((table) => {
      if (publishedIn(table) >= version) return undefined;
      const columns = table.columns.length > 0 ? table.columns : QUARANTINE_COLUMNS;
      const gainsEvents = notes.some((note) => note.hasEvents) && !findColumn(columns, EVENT_COLUMN.name);
      return {
        operation: notes.length > 0 && notes.every((note) => note.rearranges) ? 'OPTIMIZE' : 'WRITE',
        adds: notes.flatMap((note) => note.adds),
        removes: notes.flatMap((note) => note.removes ?? []),
        columns: gainsEvents ? [...columns, EVENT_COLUMN] : columns,
        txns: new Map([[position, version]]),
      };
    });
  }
}

/** The quarantine table with every note applied, and a test of whether bronze has noted no removal since. */
export async function settledQuarantine(
  lake: Lake,
  name: string,
): Promise<TableVersion & { stillHolds(bronze: TableView): boolean }> {
  const before = await lake.table('bronze', name).refresh();
  const removals = before.txn(REMOVALS);
  await publishQuarantine(lake, name);
  const quarantine = await lake.table('quarantine', name).refresh();
  return { ...quarantine.freeze(), stillHolds: (bronze) => bronze.txn(REMOVALS) === removals };
}
