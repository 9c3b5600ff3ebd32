import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { redrive } from '../../dist/src/bronze/quarantine/redrive.js';
import { unknownBronzePaths } from '../../dist/src/pipeline/unknown-names.js';
import { promote } from '../../dist/src/promote/promote.js';
import { narrowest } from '../../dist/src/schema/numbers.js';
import { parseJson, stringifyJson } from '../../dist/src/shape/json/values.js';
import { streamPieces } from '../../dist/src/sources/files/pieces.js';
import { destinationOf, pipelineOf, records, send, snapshotOf, types, values } from '../support/lake.mjs';

const text = JSON.stringify;
const base64 = (bytes) => Buffer.from(bytes).toString('base64');

async function stored(bronze, bodies) {
  const destination = destinationOf({ bronze });
  await send(destination, bodies);
  return records(destination.lake, 'bronze.t');
}

test('unpack reads JSON in text and in base64, and leaves other text', async () => {
  const packed = ['{"n":1}', base64('{"n":2}'), base64(gzipSync('{"n":3}')), text('{"n":4}')];
  const plain = ['plain', '{"n":', '42', 'MTIz', '"quoted"', ''];
  const bodies = [...packed, ...plain].map((d) => ({ d }));
  assert.deepEqual(await stored({ unpack: ['d'] }, bodies), [
    ...[1, 2, 3, 4].map((n) => ({ d_n: n })),
    ...plain.map((d) => ({ d })),
  ]);
});

test('a path into the records may start at the top or at the record', async () => {
  for (const path of ['list[].p', 'p']) {
    const rows = await stored({ records: 'list', unpack: [path] }, [{ list: [{ p: '{"n":1}' }, { p: { n: 2 } }] }]);
    assert.deepEqual(rows, [{ p_n: 1 }, { p_n: 2 }]);
  }
});

for (const [what, bronze, document, expected] of [
  ['text around the records', { records: 'd.r', unpack: ['d'] }, { d: text({ r: [{ n: 1 }] }) }, [{ n: 1 }]],
  ['records that are each text', { records: 'r', unpack: ['r'] }, { r: ['{"n":1}', 'x'] }, [{ n: 1 }, 'x']],
  [
    'a kept field in text',
    { records: 'r', unpack: ['m'], keep: { id: 'm.id' } },
    { m: '{"id":7}', r: [{ n: 1 }] },
    [{ n: 1, '^id': 7 }],
  ],
  ['a map of records', { records: 'r', maps: ['r'] }, { r: { a: { n: 1 } } }, [{ key: 'a', value: { n: 1 } }]],
  [
    'a map on the way',
    { records: 'r.value.l', maps: ['r'], keep: { id: 'r.key' } },
    { r: { a: { l: [{ n: 1 }] } } },
    [{ n: 1, '^id': 'a' }],
  ],
]) {
  test(`${what} is read alike, streamed or not`, async () => {
    const { picker } = pipelineOf({ bronze }).shape;
    for (const wholeBytes of [1, 1000]) {
      const found = [];
      for await (const pieces of streamPieces([Buffer.from(text(document))], { picker, wholeBytes }))
        found.push(...pieces.flatMap((piece) => piece.records));
      assert.deepEqual(found, expected);
    }
  });
}

test('a redrive gives the rows that unpack and maps would have given', async () => {
  const bronze = { records: 'd.r', unpack: ['d', 'p'], maps: ['p.m'] };
  const bodies = [{ d: text({ r: [{ n: 1 }, { n: 1.5, p: '{"m":{"a":{"b":1}}}' }] }) }];
  const strict = destinationOf({ bronze: { ...bronze, schema: { properties: { n: { maximum: 1 } } } } });
  await send(strict, bodies);
  await redrive(destinationOf({ bronze }, strict.lake));
  const expected = [{ n: 1 }, { n: 1.5, p_m: '[{"key":"a","value":{"b":1}}]' }];
  assert.deepEqual(await stored(bronze, bodies), expected);
  assert.deepEqual(await records(strict.lake, 'bronze.t'), [{ n: 1 }, { n__double: 1.5, p_m: expected[1].p_m }]);
});

test('a path of unpack or maps that matches nothing is named', async () => {
  const destination = destinationOf({ bronze: { unpack: ['data', 'data.rwo', 'list.x'], maps: ['tgas'] } });
  await send(destination, [{ data: '{"row":1}', list: [{ x: '{}' }], tags: { a: 1 } }]);
  const { columns } = await snapshotOf(destination.lake, 'bronze.t');
  const words = unknownBronzePaths(destination.pipeline.definition, columns, []).map(({ name: word }) => word);
  assert.deepEqual(words, ['data.rwo', 'tgas']);
});

test("JSON is read behind a registry's prefix, and UTF-16 is not taken for one", async () => {
  const prefixed = [7, 123, 100_001, 2 ** 30].map((id) => {
    const body = Buffer.from('\0....{"n":1}');
    body.writeUInt32BE(id, 1);
    return body;
  });
  const utf16 = Buffer.from('[ {"n":1}]', 'utf16le').swap16();
  assert.deepEqual(await stored({}, [...prefixed, utf16]), Array(5).fill({ n: 1 }));
});

test('NaN and the infinities are numbers only where a number may stand', () => {
  const json = '{"a":[NaN,Infinity,-Infinity,9007199254740993],"NaN":"Infinity"}';
  assert.equal(stringifyJson(parseJson(json)), json);
  for (const bad of ['{NaN:1}', '[1NaN]', '[-NaN]', '[NaN.5]', '[NaNa]']) assert.throws(() => parseJson(bad), bad);
});

test('NaN is a double in columns, items and declared schemas, and leaves no bounds', async () => {
  const schema = { properties: { d: { type: 'number' }, i: { type: 'integer' } } };
  const destination = destinationOf({ bronze: { schema }, silver: { explode: { l: 'l' } } });
  const bodies = ['{"v":1.5,"d":NaN,"l":[{"x":NaN}]}', '{"v":NaN,"d":1,"l":{"x":-Infinity}}', '{"i":NaN}'];
  await send(destination, bodies);
  await promote(destination);
  const { lake } = destination;
  const printed = "SELECT concat_ws(' ', v, d, l_x) FROM silver.t ORDER BY _sequence";
  assert.deepEqual(await values(lake, printed), ['1.5 nan nan', 'nan 1.0 -inf']);
  assert.equal((await types(lake, 'silver.t')).l_x, 'double');
  assert.deepEqual(await values(lake, 'SELECT _sequence FROM quarantine.t'), [2]);
  for (const table of ['bronze.t', 'silver.t']) {
    const [file] = (await snapshotOf(lake, table)).files.values();
    assert.equal(JSON.parse(file.stats).maxValues.v, undefined);
    assert.deepEqual(await values(lake, `SELECT _sequence FROM ${table} WHERE v > 2`), [1]);
  }
});

test('a number is a double only if that double gives it back', () => {
  for (const same of ['0.10000000000000001', '0.30000000000000004', '4.9406564584124654e-324', '100000000000000.12'])
    assert.equal(narrowest(same), Number(same));
  for (const other of ['9999999999999.9999', '0.10000000000000002e-400', '1e400', '90071992547409.93'])
    assert.equal(narrowest(other), other);
});
