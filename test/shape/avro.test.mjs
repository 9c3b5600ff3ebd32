import assert from 'node:assert/strict';
import { test } from 'node:test';
import { crc32, deflateRawSync } from 'node:zlib';
import avsc from 'avsc';
import { compressSync } from 'snappy';
import { redrive } from '../../dist/src/bronze/quarantine/redrive.js';
import { avroDecoder, readAvroContainer } from '../../dist/src/shape/avro/decode.js';
import { stringifyJson } from '../../dist/src/shape/json/values.js';
import { destinationOf, pipelineOf, records, send, types, values } from '../support/lake.mjs';

const encode = (schema, value) => avsc.Type.forSchema(schema).toBuffer(value);
const recordOf = (fields) => ({
  type: 'record',
  name: 'R',
  fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
});
const MONEY = { type: 'bytes', logicalType: 'decimal', precision: 9, scale: 2 };
const SALE = recordOf({ n: 'long', price: MONEY, note: 'string' });
const sale = (n) => ({ n, price: Buffer.from([0xff, 0x38]), note: '2026-01-05T10:00:00Z' });

const CODECS = {
  null: (bytes) => bytes,
  deflate: deflateRawSync,
  snappy(bytes) {
    const checksum = Buffer.alloc(4);
    checksum.writeUInt32BE(crc32(bytes));
    return Buffer.concat([compressSync(bytes), checksum]);
  },
};

function container(schema, blocks, codec = 'null') {
  const sync = Buffer.from('0123456789abcdef');
  const metadata = { 'avro.schema': JSON.stringify(schema), 'avro.codec': codec };
  const framed = blocks.flatMap((block) => {
    const bytes = CODECS[codec](Buffer.concat(block.map((value) => encode(schema, value))));
    return [encode('long', block.length), encode('bytes', bytes), sync];
  });
  return Buffer.concat([Buffer.from('Obj\x01'), encode({ type: 'map', values: 'string' }, metadata), sync, ...framed]);
}

test('values keep their meaning exactly', () => {
  const logical = (logicalType, type = 'long') => ({ type, logicalType });
  const fixed = { type: 'fixed', name: 'F', size: 1, logicalType: 'decimal', precision: 2, scale: 1 };
  for (const [schema, body, expected] of [
    ['long', Buffer.from('ffffffffffffffffff01', 'hex'), '-9223372036854775808'],
    ['long', Buffer.from('8280808080808020', 'hex'), '9007199254740993'],
    [logical('timestamp-micros'), encode('long', -1), '"1969-12-31T23:59:59.999999Z"'],
    [logical('timestamp-millis'), encode('long', 2 ** 50), String(2 ** 50)],
    [logical('date', 'int'), encode('int', 20_458), '"2026-01-05"'],
    [logical('time-millis', 'int'), encode('int', 3_600_001), '"01:00:00.001"'],
    [logical('unheard-of'), encode('long', 5), '5'],
    [recordOf({ a: fixed, b: ['null', 'F'] }), Buffer.from([15, 2, 0xff]), '{"a":1.5,"b":-0.1}'],
    [recordOf({ next: ['null', 'R'] }), Buffer.from([2, 0]), '{"next":{"next":null}}'],
    [{ type: 'map', values: 'bytes' }, Buffer.from('\x02\x12__proto__\x02a\0'), '{"__proto__":"YQ=="}'],
  ]) {
    assert.equal(stringifyJson(avroDecoder(schema)(body)), expected);
  }
});

test('a damaged body is refused, whatever it claims', () => {
  for (const [schema, body, reason] of [
    [{ type: 'array', items: 'null' }, encode('long', 2 ** 40), /more items/],
    ['string', Buffer.from([2, 0xff]), /not UTF-8/],
    ['string', Buffer.from([8, 0x61]), /too soon/],
    ['int', Buffer.from([2, 2]), /bytes are left/],
  ]) {
    assert.throws(() => avroDecoder(schema)(body), reason);
  }
  assert.throws(() => pipelineOf({ bronze: { avro: { type: 'lung' } } }), /at bronze.avro: .*lung/);
});

test('bodies are read bare, behind a prefix and in a container', async () => {
  const destination = destinationOf({ bronze: { avro: SALE } });
  const prefixed = Buffer.concat([Buffer.from([0, 0, 0, 0, 7]), encode(SALE, sale(1))]);
  await send(destination, [encode(SALE, sale(0)), prefixed, container(SALE, [[sale(2)]])]);
  assert.deepEqual(await values(destination.lake, 'SELECT n FROM bronze.t WHERE price = -2 ORDER BY n'), [0, 1, 2]);
  const { price, note } = await types(destination.lake, 'bronze.t');
  assert.deepEqual([price, note], ['decimal(38,2)', 'string']);
});

for (const codec of Object.keys(CODECS)) {
  test(`a container with the codec ${codec} is read a block at a time, in any parts`, async () => {
    const bytes = container('bytes', [[Buffer.from('a')], [Buffer.from('b'), Buffer.from('c')]], codec);
    const blocks = [];
    for await (const block of readAvroContainer([...bytes].map((byte) => Buffer.from([byte])))) blocks.push(block);
    assert.deepEqual(blocks, [[Buffer.from('a')], [Buffer.from('b'), Buffer.from('c')]]);
  });
}

test('a damaged block costs only itself', async () => {
  const bytes = container(recordOf({ s: 'string' }), [[{ s: 'one' }], [{ s: 'two' }], [{ s: 'six' }]], 'snappy');
  bytes[bytes.indexOf('two')] = 0x78;
  const destination = destinationOf();
  await send(destination, [bytes]);
  assert.deepEqual(await records(destination.lake, 'bronze.t'), [{ s: 'one' }, { s: 'six' }]);
  assert.match((await values(destination.lake, 'SELECT reason FROM quarantine.t')).join(), /wrong checksum/);
});

test("a container's record is redriven with its types", async () => {
  const strict = destinationOf({ bronze: { schema: { properties: { n: { maximum: 0 } } } } });
  await send(strict, [container(SALE, [[sale(1), sale(2)]], 'deflate')]);
  await redrive(destinationOf({}, strict.lake));
  assert.deepEqual(await values(strict.lake, 'SELECT _index FROM bronze.t ORDER BY n'), [0, 1]);
  const { price, note } = await types(strict.lake, 'bronze.t');
  assert.deepEqual([price, note], ['decimal(38,2)', 'string']);
});
