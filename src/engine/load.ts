import type { Vector } from '@duckdb/node-bindings';
import type { Session } from './session';
import { identifier } from './sql';

/**
 * A cell as DuckDB stores it: microseconds for a timestamp, days for a date, the unscaled integer for a decimal.
 * Integers are numbers where that is exact, and bigints elsewhere.
 */
export type Cell = string | number | bigint | boolean;

/** A column's cells that are not null. */
export interface Cells {
  values: ArrayLike<Cell>;
  /** Each value's row, ascending. Absent when every row has a value. */
  rows?: ArrayLike<number>;
}

export interface SqlColumn extends Cells {
  name: string;
  sqlType: string;
}

type Bindings = typeof import('@duckdb/node-bindings');

const CHUNK_ROWS = 2048;
/** DuckDB keeps a string of up to 12 bytes inside its 16-byte cell, after the length. */
const INLINE_BYTES = 12;
const memory = new ArrayBuffer(CHUNK_ROWS * 16);
const bytes = new Uint8Array(memory);
const words = new Int32Array(memory);
const doubles = new Float64Array(memory);
const longs = new BigInt64Array(memory);
const validity = new Uint8Array(CHUNK_ROWS / 8);

/** Hands whole columns to DuckDB in its own memory layout, and gives the name of the temporary table that holds them. */
export async function loadColumns(session: Session, columns: readonly SqlColumn[], count: number): Promise<string> {
  const duckdb = (await import('@duckdb/node-bindings')).default;
  const table = session.newTableName();
  await session.use(async (connection) => {
    await connection.run(
      `CREATE OR REPLACE TEMP TABLE ${table} (${columns.map((column) => `${identifier(column.name)} ${column.sqlType}`).join(', ')})`,
    );
    const { DuckDBDataChunk } = await import('@duckdb/node-api');
    const appender = await connection.createAppender(table);
    const chunk = DuckDBDataChunk.create(columns.map((_, index) => appender.columnType(index)));
    const cursors = columns.map(() => 0);
    for (let first = 0; first < count; first += CHUNK_ROWS) {
      const size = Math.min(CHUNK_ROWS, count - first);
      chunk.reset();
      chunk.rowCount = size;
      columns.forEach((column, index) => {
        cursors[index] = fillVector(
          duckdb,
          duckdb.data_chunk_get_vector(chunk.chunk, index),
          column,
          cursors[index] as number,
          first,
          size,
        );
      });
      appender.appendDataChunk(chunk);
    }
    appender.closeSync();
    chunk.reset();
  });
  return table;
}

/** Fills rows `first` to `first + size` from the values at `from` onward, and gives the index of the next value. */
function fillVector(
  duckdb: Bindings,
  vector: Vector,
  { sqlType, values, rows }: SqlColumn,
  from: number,
  first: number,
  size: number,
): number {
  let to = rows ? from : from + size;
  while (rows && to < rows.length && (rows[to] as number) < first + size) to++;
  const width = cellWidth(sqlType);
  const slot = (index: number): number => (rows ? (rows[index] as number) : index) - first;
  const notInline: number[] = [];

  bytes.fill(0, 0, size * width);
  if (sqlType === 'VARCHAR') {
    for (let index = from; index < to; index++) if (!writeInline(values[index] as string, slot(index))) notInline.push(index);
  } else if (sqlType === 'DOUBLE') for (let index = from; index < to; index++) doubles[slot(index)] = values[index] as number;
  else if (width === 8) for (let index = from; index < to; index++) writeLong(values[index] as number | bigint, slot(index));
  else for (let index = from; index < to; index++) writeInteger(BigInt(values[index] as Cell), slot(index) * width, width);
  duckdb.copy_data_to_vector(vector, 0, memory, 0, size * width);
  for (const index of notInline) duckdb.vector_assign_string_element(vector, slot(index), values[index] as string);

  if (to - from < size) {
    validity.fill(0);
    for (let index = from; index < to; index++) {
      const row = slot(index);
      validity[row >> 3] = (validity[row >> 3] as number) | (1 << (row & 7));
    }
    duckdb.vector_ensure_validity_writable(vector);
    duckdb.copy_data_to_vector_validity(vector, 0, validity.buffer, 0, validity.length);
  }
  return to;
}

function cellWidth(sqlType: string): number {
  if (sqlType === 'VARCHAR') return 16;
  if (sqlType === 'BOOLEAN') return 1;
  if (sqlType === 'DATE') return 4;
  if (!sqlType.startsWith('DECIMAL')) return 8;
  const precision = Number.parseInt(sqlType.slice('DECIMAL('.length), 10);
  return precision <= 4 ? 2 : precision <= 9 ? 4 : precision <= 18 ? 8 : 16;
}

function writeInline(text: string, slot: number): boolean {
  if (text.length > INLINE_BYTES) return false;
  const start = slot * 16 + 4;
  let allBits = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    allBits |= code;
    bytes[start + index] = code;
  }
  words[slot * 4] = text.length;
  return allBits < 0x80;
}

function writeLong(value: number | bigint, slot: number): void {
  if (typeof value === 'bigint') longs[slot] = value;
  else {
    const high = Math.floor(value / 2 ** 32);
    words[slot * 2] = value - high * 2 ** 32;
    words[slot * 2 + 1] = high;
  }
}

function writeInteger(value: bigint, offset: number, width: number): void {
  for (let index = 0, rest = value; index < width; index++, rest >>= 8n) bytes[offset + index] = Number(rest & 0xffn);
}
