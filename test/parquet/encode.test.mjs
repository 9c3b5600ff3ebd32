import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { sqlType } from '../../dist/src/delta/columns.js';
import { withSession } from '../../dist/src/engine/session.js';
import { encodeParquet } from '../../dist/src/parquet/encode.js';
import { digest } from '../../dist/src/text.js';
import { check } from '../support/arbitraries.mjs';

const integers = (limit) => fc.bigInt({ min: -limit, max: limit });
const unscaled = (value) => `replace(${value}::VARCHAR, '.', '')::HUGEINT`;
/** A type, its cells, and SQL that gives a cell back. */
const KINDS = [
  ['boolean', fc.boolean(), String],
  ['long', fc.oneof(integers(2n ** 63n - 1n), fc.maxSafeInteger()), String],
  ['double', fc.double({ noNaN: true, noDefaultInfinity: true }), String],
  [
    'string',
    fc.oneof(fc.string({ unit: 'binary', maxLength: 300, size: 'max' }), fc.constantFrom('', '\uFFFD', '😀', 'a')),
    String,
  ],
  ['date', fc.integer({ min: -719_162, max: 2_932_896 }), (value) => `${value} - DATE '1970-01-01'`],
  ['timestamp', integers(62_000_000_000_000_000n), (value) => `epoch_us(${value})`],
  ['decimal(9,2)', integers(10n ** 9n - 1n), unscaled],
  ['decimal(18,0)', integers(10n ** 18n - 1n), unscaled],
  ['decimal(38,10)', integers(10n ** 38n - 1n), unscaled],
];

/** Short ones of any cells, and long ones of a few, which get dictionaries and each codec. */
function columnsOf(cells) {
  const short = fc.array(fc.option(cells, { freq: 3 }), { minLength: 1, maxLength: 40, size: 'max' });
  const long = fc
    .tuple(short, fc.integer({ min: 1, max: 3000 }), fc.nat())
    .map(([few, length, seed]) =>
      Array.from({ length }, (_, row) => few[(Math.imul(row ^ seed, 0x9e3779b1) >>> 9) % few.length]),
    );
  return fc.oneof(short, long);
}

for (const [type, cells, readBack] of KINDS) {
  test(`DuckDB reads back every ${type}, and its bounds hide none`, async () => {
    const property = fc.asyncProperty(columnsOf(cells), (column) =>
      withSession(async (session) => {
        const values = column.filter((cell) => cell !== null);
        const rows =
          values.length < column.length ? column.flatMap((cell, row) => (cell === null ? [] : [row])) : undefined;
        const file = encodeParquet([{ name: 'v', type, values, rows }], column.length);
        const from = `read_parquet('${await session.save(file.content)}')`;
        const exact = (cell) => (cell === null || /boolean|double|string/.test(type) ? cell : BigInt(cell));
        const read = await session.rows(`SELECT ${readBack('v')} AS v FROM ${from}`);
        assert.deepEqual(
          read.map(({ v }) => exact(v)),
          column.map(exact),
        );
        const { min, max } = file.bounds('v');
        if (min === undefined)
          return assert.ok(values.length === 0 || type === 'boolean' || values.some(({ length }) => length > 256));
        const slack = type === 'timestamp' ? "v - INTERVAL '999 microseconds'" : 'v';
        const hidden = await session.connection.runAndReadAll(
          `SELECT 1 FROM ${from} WHERE v < $1::${sqlType(type)} OR ${slack} > $2::${sqlType(type)}`,
          [min, max],
        );
        assert.deepEqual(hidden.getRows(), []);
      }),
    );
    await check(property, 30);
  });
}

test('each column gets the encoding and the codec that suit it', () =>
  withSession(async (session) => {
    const ids = Array.from({ length: 5000 }, (_, n) => digest(String(n)));
    const columns = {
      id: ids,
      kind: ids.map((id) => id[0]),
      url: ids.map((id) => `https://example.org/a/long/way/${id.slice(0, 6)}`),
    };
    const file = encodeParquet(
      Object.entries(columns).map(([name, values]) => ({ name, type: 'string', values })),
      ids.length,
    );
    const path = await session.save(file.content);
    const chunks = await session.rows(
      `SELECT compression, dictionary_page_offset IS NOT NULL AS d FROM parquet_metadata('${path}')`,
    );
    assert.deepEqual(
      [chunks[0], chunks[1].d, chunks[2]],
      [{ compression: 'GZIP', d: false }, true, { compression: 'SNAPPY', d: false }],
    );
    assert.deepEqual(
      (await session.rows(`SELECT id FROM read_parquet('${path}')`)).map(({ id }) => id),
      ids,
    );
  }));
