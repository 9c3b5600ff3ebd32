import type { Column } from '../delta/columns';
import { joinSpans, NARROW_MS, type TimeSpan } from '../delta/statistics/time-spans';
import { findField } from '../follow/fields/field';
import { KIND_COLUMN, Kinds } from '../lake/kinds';
import type { Cell, Cells } from '../parquet/cells';
import { encodeParquet } from '../parquet/encode';
import { lookupsIn } from '../pipeline/lookups';
import type { Pipeline } from '../pipeline/pipeline';
import { bindFields, type FilledColumn, namedCells } from '../schema/bind';
import { GrowingSchema, OWN } from '../schema/columns';
import { Examples } from '../shape/records/examples';
import type { Field } from '../shape/records/flatten';
import type { Reject, Shaper } from '../shape/shaper';
import type { BatchProperties } from '../sources/hub/event-properties';
import { fieldsWithEvents } from './events/event-fields';
import type { LeftOut } from './left-out';
import type { QuarantineRow } from './quarantine/quarantine';
import { withEvent } from './quarantine/quarantine';
import { SplitSchema, shareOut } from './split/schema';

// Types a shaper's rows against bronze's schema, and encodes them as Parquet in memory. A "part" is as much of a batch
// or a file as is encoded at once (see `PART_BYTES`).

/**
 * The metadata columns that say where messages came from, such as `_file` or `_partition` and `_sequence`. A string
 * applies to every message; a list has one value for each.
 */
export type Origin = { column: Column; value: string | readonly number[] | Float64Array }[];

export interface EncodedFile {
  parquet: ReturnType<typeof encodeParquet>;
  columns: Column[];
  /** For timestamp columns whose min/max range is too wide to skip files by: the spans in which their values lie. */
  times: ReadonlyMap<Column, readonly TimeSpan[]>;
  /** The id of the rows' kind, if the table is split. */
  kind?: string;
}

/** Shaped messages, ready to be stored. */
export interface EncodedPart {
  /** One file for each kind that has rows. A table that is not split gets at most one. */
  files: EncodedFile[];
  /** The columns that the table must have, even if the part has no rows. */
  used: Column[];
  /** The table's whole schema, including the columns that this part adds. */
  columns: readonly Column[];
  /** How many rows belong to new kinds that `split.limit` leaves no room for. */
  pastLimit: number;
  rejected: QuarantineRow[];
  /** How many messages held no record. */
  empty: number;
  leftOut: LeftOut;
}

type Encoded = Pick<EncodedPart, 'files' | 'used' | 'columns' | 'pastLimit'>;

/** A batch's rows, before they are typed. */
interface Batch {
  fields: readonly Field[];
  count: number;
  /** Silt's metadata columns, such as `_index`, for the given rows or by default for all. */
  own(rows?: readonly number[]): FilledColumn[];
  overflowed: Examples;
}

export function encodePart(
  shaper: Shaper,
  origin: Origin,
  existing: readonly Column[],
  pipeline: Pipeline,
  now: number,
  carried?: BatchProperties,
): EncodedPart {
  const { count } = shaper;
  const fields = fieldsWithEvents(shaper, carried, pipeline.bind);
  const leftOut: LeftOut = { unkept: shaper.unkept, overflowed: new Examples() };
  const own = (rows?: readonly number[]): FilledColumn[] => ownColumns(shaper, rows, origin, now * 1000);
  const encode = pipeline.split || Kinds.of(existing).isSplit ? encodeKinds : encodeWhole;
  const encoded = encode({ fields, count, own, overflowed: leftOut.overflowed }, existing, pipeline);
  shaper.close();
  const rejected = shaper.rejects.map((reject) =>
    withEvent(quarantineRow(reject, origin, now * 1000), carried?.at(reject.message)),
  );
  return { ...encoded, rejected, empty: shaper.empty, leftOut };
}

function encodeWhole(
  { fields, count, own, overflowed }: Batch,
  existing: readonly Column[],
  pipeline: Pipeline,
): Encoded {
  const schema = new GrowingSchema(existing, [KIND_COLUMN.name]);
  const cells = [...bindFields(fields, count, schema, pipeline.bind, overflowed), ...own()];
  const used = cells.map(({ column }) => column);
  const times = wideTimes(cells, schema.columns, pipeline);
  const files = count > 0 ? [{ parquet: encodeParquet(cells.map(namedCells), count), columns: used, times }] : [];
  return { files, used, columns: schema.columns, pastLimit: 0 };
}

function encodeKinds(
  { fields, count, own, overflowed }: Batch,
  existing: readonly Column[],
  pipeline: Pipeline,
): Encoded {
  const schema = new SplitSchema(existing, pipeline.bind);
  const { shares, pastLimit } = shareOut(fields, count, schema.kinds, pipeline);
  const files = shares.map((share): EncodedFile => {
    const { cells, stored } = schema.bind(share, own(share.rows), overflowed);
    const inBronze = (column: Column): Column => stored.get(column) ?? column;
    const filled = cells.map((cell) => ({ ...cell, column: inBronze(cell.column) }));
    const times = [...wideTimes(cells, [...stored.keys()], pipeline)];
    return {
      parquet: encodeParquet(filled.map(namedCells), share.rows.length),
      columns: filled.map(({ column }) => column),
      times: new Map(times.map(([column, spans]) => [inBronze(column), spans])),
      kind: share.kind.id,
    };
  });
  const { columns } = schema;
  const used = [...files.flatMap((file) => file.columns), ...own([]).map(({ column }) => column), KIND_COLUMN];
  return { files, used, columns, pastLimit };
}

function quarantineRow({ body, reason, form, message, index }: Reject, origin: Origin, now: number): QuarantineRow {
  const position = origin.map(({ column, value }) => [column.name, typeof value === 'string' ? value : value[message]]);
  return { body, reason, form, _ingested_at: now, ...Object.fromEntries(position), _index: index };
}

function ownColumns(shaper: Shaper, rows: readonly number[] | undefined, origin: Origin, now: number): FilledColumn[] {
  const all = { messages: shaper.origins.messages, indexes: shaper.origins.indexes };
  const messages = rows?.map((row) => all.messages[row] as number) ?? all.messages;
  const indexes = rows?.map((row) => all.indexes[row] as number) ?? all.indexes;
  const cellsOf = (value: Origin[number]['value']): Cells => {
    if (typeof value === 'string') return { values: [value.toWellFormed()], picks: messages };
    if (!rows) return { values: value, picks: messages };
    return { values: rows.map((row) => value[all.messages[row] as number] as number) };
  };
  const given = origin.map(({ column, value }) => ({ column, ...cellsOf(value) }));
  const ingestedAt = given.find(({ column }) => column === OWN.ingestedAt);
  return [
    ...given.filter((filled) => filled !== ingestedAt),
    { column: OWN.index, values: indexes },
    ingestedAt ?? { column: OWN.ingestedAt, values: [now], picks: messages },
  ];
}

/**
 * Windows look rows up in bronze by time. Where a file's times lie far apart, its min/max statistics would match nearly
 * every lookup, so this lists the spans that really hold rows.
 */
function wideTimes(
  cells: readonly FilledColumn[],
  columns: readonly Column[],
  pipeline: Pipeline,
): Map<Column, TimeSpan[]> {
  const names = [...lookupsIn(pipeline.definition, 'bronze').keys()];
  const lookedUp = names.flatMap((name) => findField(columns, name)?.columns ?? []);
  const wide = new Map<Column, TimeSpan[]>();
  const timeCells = cells.filter(({ column }) => column.type === 'timestamp' && lookedUp.includes(column));
  for (const { column, values, picks, packed } of timeCells) {
    const minutes = new Set<number>();
    const times = picks && values.length > 1 ? Array.from(picks, (pick) => values[pick] as Cell) : values;
    for (const micros of times) minutes.add(minuteOf(micros));
    for (let at = 0; packed && at < packed.count; at++) minutes.add(minuteOf(packed.integerAt(at)));
    // Each span gains a millisecond on both sides, because a time far from 1970 is rounded as a JavaScript number.
    const spans = joinSpans([...minutes].map((minute) => ({ from: 60_000 * minute - 1, to: 60_000 * (minute + 1) })));
    if ((spans.at(-1)?.to ?? 0) - (spans[0]?.from ?? 0) > NARROW_MS) wide.set(column, spans);
  }
  return wide;
}

function minuteOf(micros: Cell): number {
  return Math.floor(Number(micros) / 60_000_000);
}
