import assert from 'node:assert/strict';
import { test } from 'node:test';
import { redrive } from '../../dist/src/bronze/quarantine/redrive.js';
import { promote } from '../../dist/src/promote/promote.js';
import { destinationOf, pipelineOf, query, records, reopened, send, types, values } from '../support/lake.mjs';

const declared = (properties, more = {}, lake = undefined) =>
  destinationOf({ bronze: { schema: { type: 'object', properties }, ...more } }, lake);

const CONVERSIONS = [
  [
    { type: 'integer' },
    'long',
    { '"9007199254740993"': '9007199254740993', '2.0': '2', 2.5: null, '"several"': null, '1e19': null },
  ],
  [{ type: 'number' }, 'double', { '"0.1"': '0.1', '9007199254740993': null, '"0.12345678901234567890"': null }],
  [
    { type: 'number', decimal: [6, 2] },
    'decimal(6,2)',
    { '"1234.5"': '1234.50', '-0.010': '-0.01', 0.005: null, 10000: null },
  ],
  [{ type: 'number', decimal: [38, 0] }, 'decimal(38,0)', { [`-${'9'.repeat(38)}`]: `-${'9'.repeat(38)}` }],
  [{ type: 'boolean' }, 'boolean', { '"TRUE"': 'true', 1: null }],
  [{ type: 'string' }, 'string', { 12: '12', '"2026-01-05T10:00:00Z"': '2026-01-05T10:00:00Z', '{"a":1}': null }],
  [{ format: 'date' }, 'date', { '"2024-02-29"': '2024-02-29', '"2023-02-29"': null, '"2024-02-29T10:00:00"': null }],
  [{ epoch: 'milliseconds' }, 'timestamp', { 1767607260001: '2026-01-05 10:01:00.001+00', '"soon"': null }],
  [{ epoch: 'nanoseconds' }, 'timestamp', { '1767607260000001999': '2026-01-05 10:01:00.000001+00' }],
  [
    { timeFormat: 'dd/MM/yyyy HH:mm', timeZone: 'Europe/Paris' },
    'timestamp',
    { '"01/07/2026 12:00"': '2026-07-01 10:00:00+00', '"07/13/2026 12:00"': null },
  ],
];

for (const [keywords, type, cases] of CONVERSIONS) {
  test(`${JSON.stringify(keywords)} converts exactly, or quarantines`, async () => {
    const destination = declared({ v: keywords });
    const entries = Object.entries(cases);
    await send(
      destination,
      entries.map(([text]) => `{"v":${text}}`),
    );
    assert.equal((await types(destination.lake, 'bronze.t')).v, type);
    const stored = await query(destination.lake, 'SELECT _sequence AS at, v::VARCHAR AS v FROM bronze.t');
    assert.deepEqual(
      entries.map((_, index) => stored.find(({ at }) => at === index)?.v ?? null),
      entries.map(([, expected]) => expected),
    );
  });
}

test('unknown fields are kept, dropped or quarantined', async () => {
  const outcomes = { keep: [{ a: 1 }, { a: 2, b: 3 }], drop: [{ a: 1 }, { a: 2 }], quarantine: [{ a: 1 }] };
  for (const [unknownFields, expected] of Object.entries(outcomes)) {
    const destination = declared({ a: { type: 'integer' } }, { unknownFields });
    const { quarantined } = await send(destination, [{ a: 1 }, { a: 2, b: 3 }]);
    assert.deepEqual([await records(destination.lake, 'bronze.t'), quarantined], [expected, 2 - expected.length]);
  }
});

test('a mistake in a schema names the nearest keyword', () => {
  assert.throws(
    () => pipelineOf({ bronze: { schema: { properties: { a: { decimals: [4, 2] } } } } }),
    /Did you mean "decimal"/,
  );
});

test('a redrive brings each mended record in once, even when two run at the same time', async () => {
  const strict = declared({ n: { type: 'integer', maximum: 1 } });
  await send(strict, ['[{"n":1},{"n":2},{"n":30}]', '{broken']);
  await send(strict, [{ n: 3 }], { first: 2 });
  const mended = () => declared({ n: { type: 'integer', maximum: 9 } }, {}, reopened(strict.lake));
  await Promise.all([redrive(mended()), redrive(mended())]);
  await redrive(mended());
  await promote(mended());
  assert.deepEqual(await query(strict.lake, 'SELECT n, _sequence AS s, _index AS i FROM silver.t ORDER BY n'), [
    { n: 1, s: 0, i: 0 },
    { n: 2, s: 0, i: 1 },
    { n: 3, s: 2, i: 0 },
  ]);
  assert.deepEqual(await values(strict.lake, 'SELECT decode(body) FROM quarantine.t ORDER BY _sequence'), [
    '{"n":30}',
    '{broken',
  ]);
});
