import assert from 'node:assert/strict';
import { test } from 'node:test';
import { knownFormat } from '../../../dist/src/cli/discover/known-formats.js';
import { tableKeys } from '../../../dist/src/cli/discover/row-keys.js';
import { recording, workspace } from '../../support/cli.mjs';
import { query } from '../../support/lake.mjs';

const source = { connector: 'postgresql', schema: 'main', table: 'parts', lsn: 1 };
const created = (after) => ({ op: 'c', before: null, after, source });
const log = {
  time: '2026-01-05T10:00:00Z',
  resourceId: '/SUBSCRIPTIONS/1/X',
  category: 'Audit',
  properties: '{"n":1}',
};

for (const [what, documents, shipped] of [
  ['a change', [created({ id: 1 })], 'database'],
  [
    'a list with schemas and heartbeats',
    [[{ schema: {}, payload: created({ id: 1 }) }, { ts_ms: 1 }, null]],
    'database',
  ],
  ['wrapped logs', [{ records: [log] }], 'azure_logs'],
  ['lines of logs', [log, log], 'azure_logs'],
  ['an event of a device', [{ systemProperties: { 'iothub-connection-device-id': 'a' } }], 'iot'],
  ['other records', [{ records: [{ time: 1, category: 'toys' }] }]],
  ['another op', [{ op: 'c', source: 'web', after: {} }]],
]) {
  test(`${what}: ${shipped ?? 'no known kind'}`, () =>
    assert.equal(knownFormat(documents, documents)?.shipped, shipped));
}

test('a key is guessed from names, and must tell the rows apart', () => {
  const keyOf = (...rows) => tableKeys(rows.map(created))[0].key;
  assert.deepEqual(keyOf({ shop_id: 1, ID: 1 }), ['ID']);
  assert.deepEqual(keyOf({ shop_id: 1, part_no: 1 }), ['part_no']);
  assert.deepEqual(keyOf({ order_id: 1, line_no: 1, n: 1 }, { order_id: 1, line_no: 2, n: 1 }), [
    'order_id',
    'line_no',
  ]);
  assert.deepEqual(keyOf({ tags: [] }), []);
});

test('changes give a pipeline that keeps each row by its own key', async () => {
  const { bare, silt, save, lake } = workspace();
  const changes = [
    created({ sku: 'a', n: 1 }),
    { ...created({ sku: 'a', n: 2 }), op: 'u', source: { ...source, lsn: 2 } },
  ];
  const sample = save('shop.jsonl', recording(changes));
  const { stdout, stderr } = await bare(['init', sample]);
  assert.match(stderr, /Debezium changes.*key of main.parts seems to be sku/s);
  await silt(['replay', sample, '--pipeline', save('p.json', stdout)]);
  assert.deepEqual(await query(lake, 'SELECT sku, n FROM gold.shop_main_parts_current'), [{ sku: 'a', n: 2 }]);
});

test("Azure's logs give a pipeline for the form that they came in", async () => {
  for (const content of [{ records: [log] }, log]) {
    const { bare, silt, save, lake } = workspace();
    const sample = save('logs.json', content);
    await silt(['ingest', sample, '--pipeline', save('p.json', (await bare(['init', sample])).stdout)]);
    assert.deepEqual(await query(lake, 'SELECT properties_n FROM silver.logs_audit'), [{ properties_n: 1 }]);
  }
});
