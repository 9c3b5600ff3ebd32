import assert from 'node:assert/strict';
import { test } from 'node:test';
import parquet from 'parquetjs-lite';
import { column } from '../../dist/src/delta/columns.js';
import { stage } from '../../dist/src/delta/files/stage.js';
import { withSession } from '../../dist/src/engine/session.js';
import { destinationOf, send, snapshotOf, tempLake } from '../support/lake.mjs';

async function statsOf(type, sql) {
  const table = tempLake().table('bronze', 't');
  const [add] = await withSession((session) =>
    stage(session, table, { sql: `SELECT v FROM (${sql}) s(v)`, columns: [column('v', type)] }),
  );
  return add.stats;
}
const bounds = (rows, min, max, nulls = 0) =>
  `{"numRecords":${rows},"minValues":{${min && `"v":${min}`}},"maxValues":{${max && `"v":${max}`}},"nullCount":{"v":${nulls}}}`;

for (const [what, type, sql, expected] of [
  ['longs keep every digit', 'long', 'VALUES (9007199254740993), (NULL), (-1)', bounds(3, '-1', '9007199254740993', 1)],
  [
    'decimals keep every digit',
    'decimal(30,20)',
    "VALUES ('0.12345678901234567891'::DECIMAL(30,20))",
    bounds(1, '0.12345678901234567891', '0.12345678901234567891'),
  ],
  ['strings are in UTF-8 order', 'string', "VALUES ('\uffee'), ('😀')", bounds(2, '"\uffee"', '"😀"')],
  ['long strings have no bounds', 'string', "VALUES (repeat('z', 300)), ('a')", bounds(2, '', '')],
  [
    'times are cut to milliseconds',
    'timestamp',
    "VALUES (TIMESTAMPTZ '1969-12-31 23:59:59.9996Z')",
    bounds(1, '"1969-12-31T23:59:59.999Z"', '"1969-12-31T23:59:59.999Z"'),
  ],
  ['NaN leaves no bounds', 'double', "VALUES ('nan'::DOUBLE), (1)", bounds(2, '', '')],
  ['infinity leaves no bounds', 'double', "VALUES ('inf'::DOUBLE), (1)", bounds(2, '', '')],
]) {
  test(what, async () => assert.equal(await statsOf(type, sql), expected));
}

test('a row group without bounds does not let another speak for the file', async () => {
  const sql = "SELECT CASE WHEN range = 200000 THEN repeat('😀', 100) ELSE 'a' END FROM range(300000)";
  assert.equal(await statsOf('string', sql), bounds(300_000, '', ''));
});

test('a second Parquet reader finds the rows that the log counts', async () => {
  const destination = destinationOf();
  await send(destination, [{ town: 'Zürich' }, '{"cut":']);
  const [file] = (await snapshotOf(destination.lake, 'bronze.t')).files.values();
  const bytes = await destination.lake.store.read(`bronze/t/${file.path}`);
  const reader = await parquet.ParquetReader.openBuffer(bytes);
  assert.deepEqual([bytes.length, Number(reader.getRowCount())], [file.size, JSON.parse(file.stats).numRecords]);
  assert.equal((await reader.getCursor(['town']).next()).town, 'Zürich');
});
