import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ingestFile } from '../../dist/src/bronze/files/ingest-file.js';
import { redrive } from '../../dist/src/bronze/quarantine/redrive.js';
import { Report } from '../../dist/src/lake/report.js';
import { promote } from '../../dist/src/promote/promote.js';
import { localFiles } from '../../dist/src/sources/files/files.js';
import { eachWay, feed, problemsOf } from '../support/feed.mjs';
import { destinationOf, pipelineOf, query, records, save, tempFolder, types, values } from '../support/lake.mjs';

const T = '2026-01-05T10:00:00Z';
const AT = { type: 'timestamp', formats: ['d/M/yyyy H:mm', 'M/d/yyyy H:mm'], epoch: 'seconds' };

/** A type, and each value with what it becomes. Null means a problem. */
for (const [type, ...pairs] of [
  [
    'long',
    [1, 1],
    ['007', 7],
    [2.5, null],
    ['2.0', 2],
    ['1e3', 1000],
    ['1.5', null],
    [true, null],
    ['9223372036854775808', null],
  ],
  ['double', ['0.1', 0.1], [2, 2], ['9007199254740993', null], ['0.12345678901234567890', null], ['inf', null]],
  [
    'decimal(5, 2)',
    [0.1, 0.1],
    ['2.250', 2.25],
    [0.125, null],
    [1000, null],
    ['1e-2', 0.01],
    ['1e-3', null],
    ['', null],
  ],
  ['string', [7, '7'], [0.5, '0.5'], [true, 'true'], ['007', '007'], [T, T]],
  ['boolean', [true, true], ['FALSE', false], [5, null]],
  ['date', ['2026-01-05', '2026-01-05'], ['2026-01-05T00:00:00Z', '2026-01-05'], [T, null], [20260105, null]],
  [
    AT,
    [T, T],
    [1767607200, T],
    ['1767607200', T],
    [1767607200.5, '2026-01-05T10:00:00.5Z'],
    ['13/1/2026 10:00', '2026-01-13T10:00:00Z'],
    ['5/1/2026 10:00', null],
    [1e15, null],
  ],
  [{ type: 'timestamp', formats: ['d.M.yyyy H:mm'], timeZone: 'Europe/Paris' }, ['5.1.2026 11:00', T]],
]) {
  test(`types settles a field as ${JSON.stringify(type)}`, async () => {
    const bodies = pairs.map(([v]) => ({ v }));
    for (const lake of await eachWay({ silver: { types: { v: type } } }, bodies)) {
      assert.deepEqual(
        await values(lake, 'SELECT v FROM silver.t ORDER BY _sequence'),
        pairs.map(([, result]) => result),
      );
      const columns = Object.entries(await types(lake, 'silver.t')).filter(([name]) => !name.startsWith('_'));
      assert.deepEqual(columns, [['v', (type.type ?? type).replace(' ', '')]]);
      const problems = pairs.flatMap(([v, result], place) => (result === null ? [`${place}:v:${v}`] : []));
      assert.deepEqual(await problemsOf(lake, 'silver.t'), problems);
    }
  });
}

test('types takes exploded columns, and is there before its field', async () => {
  const silver = {
    types: { line_price: 'decimal(9,2)', line_code: 'string' },
    explode: { lines: 'line' },
    add: { cents: 'line_price * 100' },
  };
  const bodies = [
    { id: 1 },
    {
      lines: [
        { price: 0.1, code: '2026-01-05T11:00:00+01:00' },
        { price: '0.2', code: 7 },
      ],
    },
  ];
  for (const lake of await eachWay({ silver }, bodies)) {
    assert.deepEqual(await records(lake, 'silver.t', '_sequence, _line_index'), [
      { id: 1 },
      { line_price: 0.1, line_code: '2026-01-05T11:00:00+01:00', _line_index: 0, cents: 10 },
      { line_price: 0.2, line_code: '7', _line_index: 1, cents: 20 },
    ]);
  }
});

test('a schema’s types hold for items, and for rows from before it was declared', async () => {
  const { lake } = await feed({ silver: { explode: { lines: 'line' } } }, [{ n: 1.5, lines: [{ price: 0.1 }] }]);
  const money = { type: 'number', decimal: [9, 2] };
  const schema = { properties: { n: money, lines: { type: 'array', items: { properties: { price: money } } } } };
  await promote(destinationOf({ bronze: { schema }, silver: { explode: { lines: 'line' } } }, lake), { rebuild: true });
  const { n, line_price: price } = await types(lake, 'silver.t');
  assert.deepEqual(
    [n, price, await values(lake, 'SELECT n + line_price FROM silver.t')],
    ['decimal(9,2)', 'decimal(9,2)', [1.6]],
  );
});

test('types that cannot hold are refused with the file', () => {
  for (const [type, message] of [
    ['int', /must be string, long/],
    ['decimal(2,5)', /up to 38 digits/],
    [{ type: 'long', epoch: 'seconds' }, /for a timestamp or a date/],
    [{ ...AT, timeZone: 'Mars/X' }, /no time zone/],
  ]) {
    assert.throws(() => pipelineOf({ silver: { types: { v: type } } }), message);
  }
});

test('exploded columns are the same however the records were batched', async () => {
  const bodies = [
    { lines: { price: 2, tags: ['a'] } },
    { lines: [{ price: 'x' }, { price: 'y' }, { price: 0.5 }] },
    { line: { price: 9 } },
  ];
  for (const lake of await eachWay({ silver: { explode: { lines: 'line' } } }, bodies)) {
    assert.deepEqual(await records(lake, 'silver.t', '_sequence, _line_index'), [
      { line_price: 2, line_tags: '["a"]', _line_index: 0 },
      { line_price__string: 'x', _line_index: 0 },
      { line_price__string: 'y', _line_index: 1 },
      { line_price: 0.5, _line_index: 2 },
      { line_price_2: 9 },
    ]);
  }
});

test('a record’s field keeps a name that it had before any item wanted it', async () => {
  const bodies = [{ order_id: 1 }, { items: [{ id: 2 }] }];
  for (const lake of await eachWay({ silver: { explode: { items: 'order' } } }, bodies)) {
    assert.deepEqual(await records(lake, 'silver.t'), [{ order_id: 1 }, { order_id_2: 2, _order_index: 0 }]);
  }
});

test('a redriven record keeps its first place in the order of arrival', async () => {
  const gold = { g: { changes: { key: 'id' } } };
  const strict = destinationOf({ bronze: { schema: { required: ['ok'] } }, gold });
  for (const [name, body] of Object.entries({ b: { id: 1, v: 'old' }, a: { id: 1, v: 'new', ok: true } })) {
    const [file] = localFiles(save(tempFolder(), `${name}.json`, body));
    await ingestFile(strict, file, new Report());
    await promote(strict);
  }
  const lenient = destinationOf({ gold }, strict.lake);
  await redrive(lenient);
  await promote(lenient);
  assert.deepEqual(await values(strict.lake, 'SELECT v FROM gold.g'), ['new']);
  assert.deepEqual(await values(strict.lake, 'SELECT count(*) FROM silver.t'), [2]);
});

test('text that looks like a time reaches its stated type as it was sent', async () => {
  const silver = { types: { local: { type: 'timestamp', timeZone: 'Europe/Paris' }, code: 'string' } };
  const bodies = [
    { local: '2026-01-05 11:00:00', code: '2026-01-05T11:00:00+01:00' },
    { local: T, code: 'x' },
  ];
  for (const lake of await eachWay({ silver }, bodies)) {
    const rows = await query(
      lake,
      `SELECT local = '${T}'::TIMESTAMPTZ AS isRight, code FROM silver.t ORDER BY _sequence`,
    );
    assert.deepEqual(
      rows,
      bodies.map(({ code }) => ({ isRight: true, code })),
    );
  }
});

test('JSON Lines holds a decimal that has no whole digits', async () => {
  const { lake } = await feed({ silver: { types: { a: 'decimal(2,2)' }, format: 'jsonl' } }, [
    { a: 0.25 },
    { a: -0.5 },
  ]);
  assert.deepEqual(await query(lake, 'SELECT sum(a)::DOUBLE AS total FROM silver.t'), [{ total: -0.25 }]);
});
