import type { Column } from '../delta/columns';
import { encodeParquet } from '../parquet/encode';
import type { Cell } from '../parquet/plain';
import type { Pipeline } from '../pipeline/pipeline';
import { bindFields, type FilledColumn, namedCells } from '../schema/bind';
import { GrowingSchema, OWN } from '../schema/columns';
import type { Reject, Shaper } from '../shape/shaper';
import type { QuarantineRow } from './quarantine';

/** Where a batch's messages came from. A list has a value for each message; anything else holds for all. */
export type Origin = { column: Column; value: string | readonly number[] }[];

/** Shaped messages, ready to be stored. */
export interface EncodedPart {
  /** Absent if there are no rows. */
  file?: ReturnType<typeof encodeParquet>;
  /** The file's columns. */
  used: Column[];
  /** The table's columns with those added. */
  columns: readonly Column[];
  rejected: QuarantineRow[];
  empty: number;
}

export function encodePart(
  shaper: Shaper,
  origin: Origin,
  existing: readonly Column[],
  { bind }: Pipeline,
  now: number,
): EncodedPart {
  const schema = new GrowingSchema(existing);
  const { count, fields } = shaper.flattener;
  const cells = [...bindFields(fields, count, schema, bind), ...ownColumns(shaper, origin, now * 1000)];
  const rejected = shaper.rejects.map((reject) => quarantineRow(reject, origin, now * 1000));
  const file = count > 0 ? encodeParquet(cells.map(namedCells), count) : undefined;
  return { file, used: cells.map(({ column }) => column), columns: schema.columns, rejected, empty: shaper.empty };
}

function quarantineRow({ body, reason, form, message, index }: Reject, origin: Origin, now: number): QuarantineRow {
  const position = origin.map(({ column, value }) => [column.name, typeof value === 'string' ? value : value[message]]);
  return { body, reason, form, ...Object.fromEntries(position), _index: index, _ingested_at: now };
}

function ownColumns({ messages, indexes }: Shaper, origin: Origin, now: number): FilledColumn[] {
  const valuesOf = (value: Origin[number]['value']): Cell[] =>
    typeof value === 'string'
      ? Array(messages.length).fill(value.toWellFormed())
      : messages.map((message) => value[message] as number);
  return [
    ...origin.map(({ column, value }) => ({ column, values: valuesOf(value) })),
    { column: OWN.index, values: indexes },
    { column: OWN.ingestedAt, values: Array(messages.length).fill(now) },
  ];
}
