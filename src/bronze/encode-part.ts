import type { Column } from '../delta/columns';
import { joinSpans, NARROW_MS, type TimeSpan } from '../delta/time-spans';
import { findField } from '../follow/fields/field';
import { encodeParquet } from '../parquet/encode';
import type { Cell } from '../parquet/plain';
import { lookupsIn } from '../pipeline/lookups';
import type { Pipeline } from '../pipeline/pipeline';
import { bindFields, type FilledColumn, namedCells } from '../schema/bind';
import { GrowingSchema, OWN } from '../schema/columns';
import { Examples } from '../shape/examples';
import type { Reject, Shaper } from '../shape/shaper';
import type { BatchProperties } from '../sources/hub/event-properties';
import { fieldsWithEvents } from './event-fields';
import type { LeftOut } from './left-out';
import { type QuarantineRow, withEvent } from './quarantine';

/** Where a batch's messages came from. A list has a value for each message; anything else holds for all. */
export type Origin = { column: Column; value: string | readonly number[] }[];

/** Shaped messages, ready to be stored. */
export interface EncodedPart {
  /** Absent if there are no rows. */
  file?: ReturnType<typeof encodeParquet>;
  /** The file's columns. */
  used: Column[];
  /** For some of them, the stretches in which their times lie. */
  times: ReadonlyMap<Column, readonly TimeSpan[]>;
  /** The table's columns with those added. */
  columns: readonly Column[];
  rejected: QuarantineRow[];
  empty: number;
  leftOut: LeftOut;
}

export function encodePart(
  shaper: Shaper,
  origin: Origin,
  existing: readonly Column[],
  pipeline: Pipeline,
  now: number,
  carried?: BatchProperties,
): EncodedPart {
  const schema = new GrowingSchema(existing);
  const { count } = shaper.flattener;
  const fields = fieldsWithEvents(shaper, carried);
  const leftOut: LeftOut = { unkept: shaper.unkept, overflowed: new Examples() };
  const bound = bindFields(fields, count, schema, pipeline.bind, leftOut.overflowed);
  const cells = [...bound, ...ownColumns(shaper, origin, now * 1000)];
  const rejected = shaper.rejects.map((reject) =>
    withEvent(quarantineRow(reject, origin, now * 1000), carried?.[reject.message]),
  );
  const file = count > 0 ? encodeParquet(cells.map(namedCells), count) : undefined;
  const used = cells.map(({ column }) => column);
  const times = wideTimes(cells, schema.columns, pipeline);
  return { file, used, times, columns: schema.columns, rejected, empty: shaper.empty, leftOut };
}

function quarantineRow({ body, reason, form, message, index }: Reject, origin: Origin, now: number): QuarantineRow {
  const position = origin.map(({ column, value }) => [column.name, typeof value === 'string' ? value : value[message]]);
  return { body, reason, form, _ingested_at: now, ...Object.fromEntries(position), _index: index };
}

function ownColumns({ messages, indexes }: Shaper, origin: Origin, now: number): FilledColumn[] {
  const valuesOf = (value: Origin[number]['value']): Cell[] =>
    typeof value === 'string'
      ? Array(messages.length).fill(value.toWellFormed())
      : messages.map((message) => value[message] as number);
  const given = origin.map(({ column, value }) => ({ column, values: valuesOf(value) }));
  const ingestedAt = given.find(({ column }) => column === OWN.ingestedAt);
  return [
    ...given.filter((filled) => filled !== ingestedAt),
    { column: OWN.index, values: indexes },
    ingestedAt ?? { column: OWN.ingestedAt, values: Array(messages.length).fill(now) },
  ];
}

/** For the times by which windows look bronze up, where they lie too far apart for statistics to tell. */
function wideTimes(
  cells: readonly FilledColumn[],
  columns: readonly Column[],
  pipeline: Pipeline,
): Map<Column, TimeSpan[]> {
  const names = [...lookupsIn(pipeline.definition, 'bronze').keys()];
  const lookedUp = names.flatMap((name) => findField(columns, name)?.columns ?? []);
  const wide = new Map<Column, TimeSpan[]>();
  for (const { column, values } of cells.filter(
    (filled) => filled.column.type === 'timestamp' && lookedUp.includes(filled.column),
  )) {
    const minutes = new Set<number>();
    for (const micros of values) minutes.add(Math.floor(Number(micros) / 60_000_000));
    // A millisecond more on each side, since a far time is rounded as a number.
    const spans = joinSpans([...minutes].map((minute) => ({ from: 60_000 * minute - 1, to: 60_000 * (minute + 1) })));
    if ((spans.at(-1)?.to ?? 0) - (spans[0]?.from ?? 0) > NARROW_MS) wide.set(column, spans);
  }
  return wide;
}
