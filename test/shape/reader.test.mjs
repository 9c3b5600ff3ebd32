import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { TO_DOUBLE } from '../../dist/src/kernel/codes.js';
import { bindFields } from '../../dist/src/schema/bind.js';
import { dataColumn, EvolvingSchema } from '../../dist/src/schema/columns.js';
import { unpackedField } from '../../dist/src/shape/fast-path/packed.js';
import { Shaper } from '../../dist/src/shape/shaper.js';
import { streamPieces } from '../../dist/src/sources/files/pieces.js';
import { RecordHasher } from '../../dist/src/sources/files/record-fingerprint.js';
import { check, jsonObjects, jsonValues, serialize, Written } from '../support/arbitraries.mjs';
import { damage, damaged } from '../support/damage.mjs';
import { pipelineOf, range } from '../support/lake.mjs';
import { stored } from '../support/stored.mjs';

// Compares the fast path with the reference path: `JSON.parse`, objects, and the conversions in JavaScript.
// `SEED=7 EFFORT=200 npm test -- shape/reader` is the long run.

const general = ({ shape }) => ({ ...shape, plan: undefined });

/** Each batch meets the columns of those before it. Gives how many rows the fast path made. */
function compare(pipeline, batches) {
  let fastPathRows = 0;
  const [fast, plain] = [pipeline.shape, general(pipeline)].map((rules) => {
    const schema = new EvolvingSchema([]);
    return batches.map((bodies) => {
      const shaper = new Shaper(rules);
      shaper.addMessages(bodies, Int32Array.from(bodies.keys()), Number.POSITIVE_INFINITY);
      fastPathRows += shaper.fastPathRows;
      return stored(shaper, schema, pipeline);
    });
  });
  assert.deepEqual(fast, plain);
  return fastPathRows;
}

const object = (members) =>
  fc.record(members, { requiredKeys: [] }).chain((drawn) => {
    const entries = Object.entries(drawn);
    return fc.shuffledSubarray(entries, { minLength: entries.length }).map((shuffled) => new Map(shuffled));
  });
const listOf = (item) => fc.array(item, { maxLength: 3 });
const oneOrList = (item) => fc.oneof(item, listOf(item));
const mostly = (usual, rare = jsonValues) => fc.oneof({ weight: 12, arbitrary: usual }, rare);

const digits = (most) => fc.stringMatching(new RegExp(`^[0-9]{1,${most}}$`), { size: 'max' });
const numberText = fc.oneof(
  fc
    .tuple(fc.constantFrom('', '-'), digits(20), fc.option(digits(18)))
    .map(([sign, whole, part]) => `${sign}${BigInt(whole)}${part === null ? '' : `.${part}`}`),
  fc
    .tuple(fc.integer({ min: -1e9, max: 1e9 }), fc.nat(12), fc.integer({ min: 1, max: 18 }))
    .map(([n, power, length]) => (n / 7 / 10 ** power).toPrecision(length)),
  // Doubles of 16 and 17 digits: with leading zeros, on both sides of a power of two, and with another last digit.
  fc
    .tuple(fc.integer({ min: -20, max: 56 }), fc.oneof(fc.integer({ min: -4, max: 4 }), fc.maxSafeNat()), fc.nat(19))
    .map(([power, steps, last]) => {
      const text = (2 ** power * (1 + steps / 2 ** 53)).toPrecision(16 + (last & 1));
      return last < 10 ? text.slice(0, -1) + last : text;
    }),
  fc.tuple(fc.integer(), fc.nat(9)).map(([n, power]) => String(n / 10 ** power + 0.005)),
  fc.integer({ min: -3, max: 3 }).map((step) => `${2n ** 53n + BigInt(step)}.0`),
  fc.integer({ min: -3, max: 3 }).map((step) => `${2n ** 63n + BigInt(step)}`),
  fc.constantFrom(
    '0',
    '-0',
    '-0.0',
    '1.50',
    '2.0',
    '0.000001',
    '0.0000001',
    '1e3',
    '1E+30',
    '-0.0000000000000000',
    '19.99',
  ),
);
const number = numberText.map((text) => new Written(text));
const day = fc.stringMatching(
  /^(0000|0001|1900|2000|2024|2026|9999)-(00|01|02|04|07|08|12|13)-(00|01|28|29|30|31|32)$/,
);
const time = fc
  .tuple(
    day,
    fc.stringMatching(
      /^[T ](00|23|24):(00|59|60)(:(00|59|60|5)([.,][0-9]{0,9})?)?(Z|z|[+-](00|05|23|24)(:?(00|30|60))?)?$/,
    ),
  )
  .map((parts) => parts.join(''));
/** Python writes all but ASCII as escapes, and some write a slash so. */
const escapedText = fc.string({ unit: 'grapheme', maxLength: 6 }).map((text) => {
  const spelled = JSON.stringify(`${text}/\t`).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return new Written(spelled.replaceAll('/', '\\/'));
});

const typed = object({
  n: number,
  t: time,
  s: escapedText,
  l: listOf(fc.oneof(number, escapedText, jsonObjects)),
  any: jsonValues,
});
const label = fc.constantFrom('x', 'y', 'é', 7);
const pivoted = object({
  list: mostly(listOf(fc.tuple(label, jsonValues).map(([key, value]) => new Map([[String(key), value]])))),
  pairs: mostly(listOf(fc.tuple(label, jsonValues).map(([k, v]) => new Map(Object.entries({ k, v }))))),
});
const asWritten = (text) =>
  fc.oneof(
    text,
    text.map((written) => new Written(written)),
  );
const declared = object({
  id: mostly(asWritten(fc.integer().map(String)), asWritten(numberText)),
  price: mostly(
    asWritten(fc.integer({ min: -99_999, max: 99_999 }).map((n) => String(n / 100))),
    asWritten(numberText),
  ),
  wide: mostly(asWritten(numberText), fc.constant(null)),
  ratio: mostly(asWritten(numberText)),
  at: mostly(fc.constant('2026-01-05T10:00:00.5+01:00'), time),
  on: mostly(fc.constant('2024-02-29'), fc.oneof(day, time)),
  inner: mostly(
    object({ size: mostly(fc.constantFrom('S', 'M', 'XL')), ok: mostly(fc.boolean()), other: fc.constant(1) }),
  ),
  name: mostly(escapedText),
  share: mostly(
    asWritten(fc.constantFrom('0.5', '0.25', '0.999')),
    asWritten(fc.constantFrom('0', '1', '1.0', '-0.01', '1e-9')),
  ),
  cents: mostly(
    asWritten(fc.constantFrom('0.01', '9.99', '5')),
    asWritten(fc.constantFrom('0', '0.001', '10', '10.00')),
  ),
  code: mostly(fc.constantFrom('ab', 'éé', '😀😀😀'), fc.constantFrom('a', '😀', 'abcd', 12)),
  tags: mostly(listOf(asWritten(fc.nat(9).map(String)))),
}).map((record) => new Map([['id', 1], ...record]));
const SCHEMA = {
  type: 'object',
  required: ['id'],
  properties: {
    id: { type: 'integer' },
    price: { type: 'number', decimal: [5, 2] },
    wide: { type: ['string', 'null'], decimal: [38, 18] },
    ratio: { type: 'number' },
    at: { type: 'string', format: 'date-time' },
    on: { type: 'string', format: 'date' },
    inner: { $ref: '#/$defs/inner' },
    share: { type: 'number', exclusiveMinimum: 0, exclusiveMaximum: 1 },
    cents: { type: 'number', decimal: [9, 3], minimum: 0.01, maximum: 9.99 },
    code: { type: 'string', minLength: 2, maxLength: 3 },
    name: { type: 'string' },
    tags: { type: 'array', items: { $ref: '#/$defs/tag' } },
  },
  $defs: {
    inner: { required: ['size'], properties: { size: { enum: ['S', 'M'] }, ok: { type: 'boolean' } } },
    tag: { type: 'integer', maximum: 8 },
  },
};
const enveloped = object({
  site: jsonValues,
  meta: mostly(object({ by: jsonValues, more: jsonValues })),
  data: mostly(oneOrList(object({ page: number, items: mostly(oneOrList(jsonObjects)), extra: jsonValues }))),
});
const inText = jsonObjects.map((inner) => serialize(inner));

const STATED = [
  { type: 'string' },
  { type: 'int64' },
  { type: 'string', name: 'io.debezium.time.ZonedTimestamp' },
  { type: 'string', name: 'io.debezium.time.IsoDate' },
  { type: 'int32', name: 'io.debezium.time.Date' },
  { type: 'int64', name: 'io.debezium.time.MicroTimestamp' },
  { type: 'bytes', name: 'org.apache.kafka.connect.data.Decimal', parameters: { scale: '2' } },
  { type: 'struct', name: 'io.debezium.data.VariableScaleDecimal' },
  {
    type: 'array',
    items: { type: 'bytes', name: 'org.apache.kafka.connect.data.Decimal', parameters: { scale: '1' } },
  },
  { type: 'map', values: { type: 'int32', name: 'io.debezium.time.Date' } },
];
const asJson = (value) => new Written(JSON.stringify(value));
const connectSchema = fc.tuple(fc.constantFrom(...STATED), fc.constantFrom(...STATED.slice(0, 2))).map(([a, b]) => {
  const fields = [
    { ...a, field: 'a' },
    { ...b, field: 'b' },
  ];
  return asJson({ type: 'struct', fields: [{ type: 'struct', field: 'after', fields }] });
});
const cell = mostly(
  fc.oneof(
    fc.nat(),
    time,
    fc.constantFrom(
      'AQI=',
      'text',
      ['AQ=='],
      asJson({ scale: 1, value: 'AQ==' }),
      new Written('"\\u0032026-01-05T10:00:00Z"'),
    ),
  ),
);
const change = object({ after: mostly(object({ a: cell, b: cell, c: cell })), op: label });
const inEnvelope = fc
  .tuple(mostly(connectSchema), mostly(change))
  .map(([schema, payload]) => new Map(Object.entries({ schema, payload })));
/** A key that comes twice sends a record to the reference path. */
const unusual = fc.constant(new Written('{"id":1,"id":2}'));

const CASES = {
  'any record': [{}, oneOrList(jsonObjects)],
  'numbers, times and escapes': [{}, oneOrList(typed)],
  allText: [{ allText: true }, oneOrList(typed)],
  pivots: [{ pivot: { list: {}, pairs: { name: 'k', value: 'v', prefix: 'p' } } }, oneOrList(pivoted)],
  'records and keep': [
    { records: 'data.items', keep: { site: 'site', by: 'meta.by', page: 'data.page' } },
    oneOrList(enveloped),
  ],
  unpack: [
    { unpack: ['a', 'b.c'], maps: ['m'] },
    object({
      a: mostly(inText),
      b: mostly(object({ c: inText }), listOf(object({ c: inText }))),
      m: jsonValues,
    }),
  ],
  'records that are unusual among others': [
    { records: 'r', keep: { k: 'k' } },
    object({ r: listOf(fc.oneof(typed, unusual)), k: jsonValues }),
  ],
  'Debezium with schemas': [{ envelope: 'debezium' }, oneOrList(inEnvelope)],
  Debezium: [{ envelope: 'debezium' }, object({ after: jsonObjects, op: label, payload: jsonValues })],
  ...Object.fromEntries(
    ['keep', 'drop', 'quarantine'].map((unknownFields) => [
      `a schema, with ${unknownFields}`,
      [{ schema: SCHEMA, unknownFields }, oneOrList(declared)],
    ]),
  ),
};

const gap = fc.constantFrom('', '', ' ', '\r\n\t');

for (const [name, [bronze, value]] of Object.entries(CASES)) {
  test(`the fast path gives the rows that the reference path gives: ${name}`, () => {
    const pipeline = pipelineOf({ bronze });
    const body = fc
      .tuple(value, gap, fc.option(damage, { freq: 2 }))
      .map(([one, blank, harm]) => damaged(serialize(one, blank), harm));
    let fastPathRows = 0;
    const batches = fc.array(fc.array(body, { minLength: 1, maxLength: 4 }), { minLength: 1, maxLength: 3 });
    const property = fc.property(batches, (drawn) => {
      fastPathRows += compare(pipeline, drawn);
    });
    check(property, 150);
    assert.ok(fastPathRows > 50, `the fast path made only ${fastPathRows} rows`);
  });
}

test('a damaged record is not taken for the sound ones before it, whose keys it repeats', () => {
  const pipeline = pipelineOf({});
  const property = fc.property(fc.oneof(typed, jsonObjects), gap, damage, (record, blank, harm) => {
    const text = serialize(record, blank);
    compare(pipeline, [[Buffer.from(text), damaged(text, harm), Buffer.from(text)]]);
  });
  check(property, 300);
});

test('keys, blanks and short numbers may differ from the last record’s in every way', () => {
  const sound = [
    '{"a":1,"b":2}',
    '{"b":1,"a":2}',
    '{"a": 10,"b":  0 }',
    '{"a":1234567,"b":12345678}',
    '{"a":-1,"b":-0}',
  ];
  const long = `{"${'k'.repeat(28)}":1,"${'k'.repeat(29)}":2,"${'k'.repeat(40)}":3}`;
  const bodies = [...sound, long, long].map((text) => Buffer.from(text));
  assert.equal(compare(pipelineOf({}), [bodies]), bodies.length);
  const broken = ['{"a":1,"b":2,"a":3}', '{"a":1{"b":2}', '{,"b":2}', '{"a":1,}', '{"a":01,"b":2}', '{"a":,"b":2}'];
  for (const text of broken) assert.equal(compare(pipelineOf({}), [[...bodies, Buffer.from(text)]]), bodies.length);
});

const utf16 = (bytes, mark = '') => Buffer.from(mark + bytes, 'utf16le');
const ENCODINGS = [
  (bytes) => bytes,
  (bytes) => gzipSync(bytes),
  (bytes) => gzipSync(bytes, { level: 0 }),
  (bytes) => Buffer.concat([gzipSync(bytes.subarray(0, 3)), gzipSync(bytes.subarray(3))]),
  (bytes) => Buffer.concat([gzipSync(bytes), Buffer.alloc(8)]),
  (bytes) => gzipSync(gzipSync(bytes)),
  (bytes) => gzipSync(utf16(bytes)),
  (bytes) => utf16(bytes),
  (bytes) => utf16(bytes, '\ufeff'),
  (bytes) => utf16(bytes, '\ufeff').swap16(),
  (bytes) => Buffer.concat([Buffer.from('\ufeff'), bytes]),
  (bytes) => Buffer.concat([Buffer.from([0, 0, 0, 0, 7]), bytes]),
];

for (const name of ['numbers, times and escapes', 'records and keep', 'a schema, with quarantine']) {
  test(`the fast path reads gzip, UTF-16 and bodies of several documents as the reference path does: ${name}`, () => {
    const [bronze, value] = CASES[name];
    const pipeline = pipelineOf({ bronze });
    const rareDamage = mostly(fc.constant(null), damage);
    const documents = fc.array(value, { minLength: 1, maxLength: 2 });
    const body = fc
      .tuple(documents, gap, rareDamage, fc.constantFrom(...ENCODINGS), rareDamage)
      .map(([some, blank, inside, encode, outside]) => {
        const text = some.map((one) => serialize(one)).join(blank);
        return damaged(encode(damaged(text, inside)), outside);
      });
    let fastPathRows = 0;
    const property = fc.property(fc.array(body, { minLength: 1, maxLength: 6 }), (bodies) => {
      fastPathRows += compare(pipeline, [bodies]);
    });
    check(property, 100);
    assert.ok(fastPathRows > 15, `the fast path made only ${fastPathRows} rows`);
  });
}

test('every encoding that holds JSON reaches the kernel, whatever the size of the body', () => {
  const list = (count) => Buffer.from(JSON.stringify(Array(count).fill({ name: 'é😀' })));
  for (const count of [1, 30_000]) {
    const bodies = [1, 3, 6, 7, 8, 9, 11].map((encoding) => ENCODINGS[encoding](list(count)));
    assert.equal(compare(pipelineOf({}), [bodies]), count * bodies.length);
  }
});

test('UTF-16 is read alike by either path, with any characters and any damage', () => {
  const pipeline = pipelineOf({});
  const unit = fc.constantFrom('a', 'plain text', '\x7f', '\x80', 'İ', '\u2200', '\u7b00', '\ufeff', '\uffff', '😀');
  const units = fc.array(mostly(unit, fc.constantFrom('\ud83d', '\ude00')), { maxLength: 8 });
  const around = fc.constantFrom(['', ''], [' ', '\n'], ['[ ', ']'], ['\ufeff', ''], ['\ufeff\ufeff', '']);
  const body = fc.tuple(units, around, fc.boolean(), fc.boolean(), mostly(fc.constant(null), damage));
  let fastPathRows = 0;
  const property = fc.property(body, ([some, [before, after], isBigEndian, isGzipped, harm]) => {
    const bytes = Buffer.from(`${before}{"${some.join('')}":"${some.join('')}"}${after}`, 'utf16le');
    const encoded = damaged(isBigEndian ? bytes.swap16() : bytes, harm);
    fastPathRows += compare(pipeline, [[isGzipped ? gzipSync(encoded) : encoded]]);
  });
  check(property, 200);
  assert.ok(fastPathRows > 50, `the fast path made only ${fastPathRows} rows`);
});

test('a gzipped body that states a wrong size takes no bytes from its neighbours', () => {
  const [a, b, c, d] = [1, 2, 3, 4].map((n) => gzipSync(`{"n":${n}}`));
  // The first states 7 bytes and holds 14. The last states 14 and holds 7, so the sum is right.
  const bodies = [Buffer.concat([a, b]), c, Buffer.concat([d, Buffer.from([0, 0, 0, 0, 14, 0, 0, 0])])];
  const shaper = new Shaper(pipelineOf({}).shape);
  shaper.addMessages(bodies, Int32Array.of(0, 1, 2), Number.POSITIVE_INFINITY);
  assert.deepEqual([...shaper.origins.messages], [0, 0, 1, 2]);
  assert.deepEqual(unpackedField(shaper.fields()[0], false).values, [1, 2, 3, 4]);
});

test('a gzipped body that states a small size is still held to the limit', () => {
  const large = gzipSync(Buffer.alloc(65 << 20, ' '), { level: 1 });
  const bodies = [Buffer.concat([large, gzipSync('{"n":1}')]), gzipSync('{"n":2}')];
  const shaper = new Shaper(pipelineOf({}).shape);
  shaper.addMessages(bodies, Int32Array.of(0, 1), Number.POSITIVE_INFINITY);
  assert.deepEqual([...shaper.origins.messages], [1]);
  assert.match(shaper.rejects[0].reason, /unpacks past the limit of 64 MB/);
});

test('values of drifting types reach the same columns, in the same order, by either path', () => {
  const pipeline = pipelineOf({});
  const leaf = fc.oneof(number, fc.nat(), fc.boolean(), time, fc.constantFrom('2026-01-05T10:00Z', 'x', '7', [1]));
  const body = fc.oneof(
    { weight: 9, arbitrary: leaf.map((v) => `{"v":${serialize(v)}}`) },
    leaf.map((v) => `{"v":0,"v":${serialize(v)}}`),
  );
  const batches = fc.array(fc.array(body, { minLength: 1, maxLength: 8 }), { minLength: 1, maxLength: 3 });
  const rules = fc.record({
    columnLimit: fc.constantFrom(1, 2, 7, 1000, 1000),
    firstValueDecides: fc.boolean(),
    keepsText: fc.constantFrom(undefined, new Set(['v'])),
  });
  const first = fc.constantFrom(undefined, 'timestamp', 'double', 'date', 'decimal(38,2)', 'integer');
  const property = fc.property(batches, rules, first, (drawn, bind, type) => {
    const [fast, plain] = [pipeline.shape, general(pipeline)].map((shape) => {
      const schema = new EvolvingSchema(type ? [dataColumn('v', type, 'v')] : []);
      const tables = drawn.map((texts) => {
        const shaper = new Shaper(shape);
        for (const [message, text] of texts.entries()) shaper.addMessage(Buffer.from(text), message);
        return stored(shaper, schema, { bind });
      });
      return { tables, columns: schema.columns };
    });
    assert.deepEqual(fast, plain);
  });
  check(property, 500);
});

test('a value of another type than its column’s reaches its sibling inside the kernel', () => {
  const shaper = new Shaper(pipelineOf({}).shape);
  shaper.addMessage(Buffer.from(JSON.stringify([1, 'x', 1.5, true, '2026-01-05T10:00Z'].map((v) => ({ v })))), 0);
  const schema = new EvolvingSchema([dataColumn('v', 'long', 'v')]);
  const filled = bindFields(shaper.fields(), shaper.count, schema, { columnLimit: 1000 });
  assert.deepEqual(
    filled.map(({ column, values, packed }) => [column.name, values.length, packed.count]),
    ['v', 'v__string', 'v__double', 'v__boolean', 'v__timestamp'].map((name) => [name, 0, 1]),
  );
});

async function readFile(pipeline, rules, bytes, wholeBytes) {
  const shaper = new Shaper(rules);
  const trail = new RecordHasher(rules.picker.keepsFields);
  let index = 0;
  const options = { picker: rules.picker, keepSpelling: false, wholeBytes, surroundings: new Map() };
  // The first pass finds the kept fields that follow their records.
  await Readable.from(streamPieces(Readable.from([bytes]), options)).toArray();
  for await (const pieces of streamPieces(Readable.from([bytes]), {
    ...options,
    unkept: shaper.unkept,
    usesFastPath: () => shaper.usesFastPath,
  })) {
    for (const piece of pieces) {
      const run = piece.fastPathChunk && shaper.addChunk(piece, index);
      if (run?.records) trail.addRun(run);
      if (!run) trail.add(piece);
      index = run ? index + run.records : shaper.addPiece(piece, 0, index);
    }
  }
  return {
    fastPathRows: shaper.fastPathRows,
    table: [stored(shaper, new EvolvingSchema([]), pipeline), trail.fingerprint],
  };
}

const KEEPING = { records: 'd.r', keep: { inner: 'd.k', absent: 'x.y', outer: 'k' } };
const keeping = (r) => new Map(Object.entries({ d: new Map(Object.entries({ r, k: r[0] })), k: r.length }));

const FILES = {
  'JSON Lines': [{}, (records, blank) => records.map((record) => serialize(record)).join(blank === '' ? '\n' : '\r\n')],
  'indented documents': [{}, (records) => records.map((record) => serialize(record, '\n ')).join('\n')],
  'a streamed array': [{}, (records, blank) => serialize(records, blank), 0],
  'envelopes with kept fields': [
    KEEPING,
    (records) => records.map((record) => serialize(keeping([record, record]))).join('\n'),
  ],
  'a streamed envelope with kept fields': [KEEPING, (records, blank) => serialize(keeping(records), blank), 0],
  'lists of which some records break a schema': [
    { schema: { properties: { n: { type: 'number', minimum: -1000 } } } },
    (records) => `${serialize(records)}\n${serialize(records.toReversed())}`,
  ],
  'a streamed envelope': [{ records: 'r' }, (records, blank) => serialize(new Map([['r', records]]), blank), 0],
};

for (const [name, [bronze, textOf, wholeBytes]] of Object.entries(FILES)) {
  test(`the fast path gives a file’s rows, and knows its records, as the reference path does: ${name}`, async () => {
    const pipeline = pipelineOf({ bronze });
    let fastPathRows = 0;
    const records = fc.array(fc.oneof(jsonObjects, typed), { minLength: 1, maxLength: 5 });
    const property = fc.asyncProperty(records, gap, damage, async (drawn, blank, harm) => {
      const bytes = damaged(textOf(drawn, blank), harm);
      const fast = await readFile(pipeline, pipeline.shape, bytes, wholeBytes);
      assert.deepEqual(fast.table, (await readFile(pipeline, general(pipeline), bytes, wholeBytes)).table);
      fastPathRows += fast.fastPathRows;
    });
    await check(property, 100);
    assert.ok(fastPathRows > 50, `the fast path made only ${fastPathRows} rows`);
  });
}

test('a double is taken only if it gives its digits back', () => {
  const pipeline = pipelineOf({});
  const property = fc.property(fc.array(numberText, { minLength: 100, maxLength: 100 }), (texts) => {
    compare(
      pipeline,
      [['0.5'], texts].map((some) => some.map((text) => Buffer.from(`{"n":${text}}`))),
    );
  });
  check(property, 30);
});

test('doubles as JavaScript and Python print them are converted inside the kernel, however small', () => {
  const numbers = [1e4, 40, 1, 0.01, 0.001].flatMap((size) =>
    range(1, 200).map((n) => size * (0.2 + Math.sin(n) ** 2)),
  );
  const shaper = new Shaper(pipelineOf({}).shape);
  shaper.addMessage(Buffer.from(JSON.stringify(numbers.map((n) => ({ n })))), 0);
  const { cells } = shaper.fields()[0].packed.convert(TO_DOUBLE);
  assert.deepEqual(
    range(0, cells.count).map((index) => cells.doubleAt(index)),
    numbers,
  );
});

test('a record that breaks a rule takes no other to the reference path', () => {
  const shaper = new Shaper(pipelineOf({ bronze: { schema: SCHEMA } }).shape);
  shaper.addMessage(Buffer.from('[{"id":1},{"id":"x"},{"id":2,"id":3},{"id":4}]'), 0);
  assert.deepEqual([shaper.count, shaper.fastPathRows, [...shaper.origins.indexes]], [3, 2, [0, 2, 3]]);
  assert.deepEqual(
    shaper.rejects.map(({ body, index }) => [String(body), index]),
    [['{"id":"x"}', 1]],
  );
});

test('a declared number that came as text gives that text back, for a kind’s name or the overflow', () => {
  const properties = { a: { type: 'integer' }, b: { type: 'number' }, c: { type: 'number', decimal: [38, 9] } };
  const { shape } = pipelineOf({ bronze: { schema: { properties } } });
  const short = fc.stringMatching(/^-?[0-9]{1,9}(\.[0-9]{0,9})?$/);
  const property = fc.property(fc.constantFrom('a', 'b', 'c'), fc.oneof(short, numberText), (key, text) => {
    const shaper = new Shaper(shape);
    shaper.addMessage(Buffer.from(JSON.stringify({ [key]: text })), 0);
    const found = shaper.fields().flatMap((field) => unpackedField(field, false).values);
    assert.deepEqual(found, shaper.count === 1 ? [text] : []);
    shaper.close();
  });
  check(property, 1000);
});
