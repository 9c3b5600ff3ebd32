import assert from 'node:assert/strict';
import { test } from 'node:test';
import { findEnvelope, keepOf } from '../../../dist/src/cli/discover/envelope.js';
import { recording, workspace } from '../../support/cli.mjs';
import { query, range } from '../../support/lake.mjs';

const items = [{ n: 1 }, { n: 2 }];

for (const [what, documents, records, keep] of [
  ['Azure Monitor', [{ records: items }, { records: [] }], 'records', {}],
  ['a page', [{ page: 1, next: null, users: items }], 'users', { page: 'page', next: 'next' }],
  [
    'GeoJSON',
    [{ type: 'FeatureCollection', metadata: { count: 1 }, features: [{ type: 'Feature' }] }],
    'features',
    { envelope_type: 'type', metadata: 'metadata' },
  ],
  ['nested envelopes', [{ data: [{ count: 2, rows: items }] }], 'data[].rows', { data_count: 'data[].count' }],
  ['an invoice', [{ invoiceNo: 7, total: 3, items }]],
  ['an order with no id', [{ status: 'paid', total: 3, lines: items }]],
  ['a webhook', [{ id: 'e1', type: 'paid', data: items }]],
  ['a document without the list', [{ records: items }, { status: 'down' }]],
  [
    'a label with no items',
    [
      { site: 'a', hits: items },
      { site: 'b', hits: [] },
    ],
  ],
]) {
  test(`${what}: ${records ? 'an envelope' : 'no envelope'}`, () => {
    const envelope = findEnvelope(documents, false);
    assert.deepEqual([envelope?.records, envelope && keepOf(envelope)], [records, keep]);
  });
}

test('a recording is understood by its bodies, and later orders lose nothing', async () => {
  const { bare, silt, save, lake } = workspace();
  const sample = save('t.jsonl', recording([{ orderId: 'A', lines: [{ sku: 'a' }, { sku: 'b' }] }]));
  const { stdout, stderr } = await bare(['init', sample]);
  assert.match(stderr, /recording.*each item of "lines".*"records": "lines"/s);
  const later = recording([
    { orderId: 'B', lines: [] },
    { orderId: 'C', coupon: 'X', lines: [{ sku: 'c' }] },
  ]);
  await silt(['replay', save('later.jsonl', later), '--pipeline', save('p.json', stdout)]);
  assert.deepEqual(await query(lake, 'SELECT orderId, coupon, lines_sku FROM silver.t ORDER BY 1'), [
    { orderId: 'B', coupon: null, lines_sku: null },
    { orderId: 'C', coupon: 'X', lines_sku: 'c' },
  ]);
});

test('a field after the records of a large document is kept', async () => {
  const { bare, save } = workspace();
  const features = range(0, 6000).map((n) => ({ n, text: 'x'.repeat(1000) }));
  const { stdout } = await bare(['init', save('t.json', { name: 'a', features, bbox: [1, 2] })]);
  assert.deepEqual(JSON.parse(stdout).bronze, { records: 'features', keep: { name: 'name', bbox: 'bbox' } });
});
