import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { Lake } from '../../dist/src/lake/lake.js';
import { startAzurite } from '../../dist/src/local/azurite.js';
import { LocalHost } from '../../dist/src/local/host.js';
import { madeUpTolls } from '../../dist/src/local/made-up-tolls.js';
import { blobPayload, eventsPayload } from '../../dist/src/local/payloads.js';
import { Batcher } from '../../dist/src/sources/hub/recording.js';
import { query, save, snapshotOf, tempFolder, values } from '../support/lake.mjs';

const azurite = await startAzurite();
after(() => azurite.stop());
const base = { SILT_STORAGE: azurite.connectionString, SILT_PIPELINES: 'tolls', TOLLS_HUB: 'Endpoint=sb://localhost' };
const lake = await Lake.open('azure', base);
const triggerOf = (host, name) => host.functions.find((registered) => registered.name === name).trigger;

function hostFor(name, source, settings) {
  const pipeline = save(tempFolder(), 'p.json', {
    version: 1,
    name,
    source: { eventHub: name, connection: 'TOLLS_HUB', ...source },
  });
  return new LocalHost({ settings: { ...base, SILT_PIPELINES: pipeline, ...settings }, maxRetries: 0 });
}

function deliveryOf(first, ...bodies) {
  const sequenceNumberArray = bodies.map((_, i) => first + i);
  const enqueuedTimeUtcArray = bodies.map(() => '2026-01-05T10:00:00.250Z');
  return {
    bodies: bodies.map((body) => Buffer.from(body)),
    metadata: { partitionContext: { partitionId: '2' }, sequenceNumberArray, enqueuedTimeUtcArray },
  };
}

test('events go through the real functions to gold, once', async () => {
  const host = new LocalHost({ settings: base });
  for (const size of [40, 70]) {
    const batcher = new Batcher(size);
    const deliveries = [...[...madeUpTolls(400)].flatMap((event) => batcher.add(event) ?? []), ...batcher.rest()];
    for (const delivery of deliveries) await host.sendEvents('events_tolls', delivery);
    await host.deliverBlobs(lake.store);
  }
  assert.deepEqual(await query(lake, 'SELECT entry_date, count(*) AS n FROM gold.tolls GROUP BY 1 ORDER BY 1'), [
    { entry_date: '2026-01-05', n: 200 },
    { entry_date: '2026-01-06', n: 200 },
  ]);
});

test('the Event Hubs function takes binary batches and never gives up', () => {
  const host = hostFor('bound', { eventHub: '%HUB_NAME%', consumerGroup: 'lake' }, { HUB_NAME: 'h' });
  const { eventHubName, consumerGroup, connection, cardinality, dataType } = triggerOf(host, 'events_bound');
  assert.deepEqual(
    [eventHubName, consumerGroup, connection, cardinality, dataType],
    ['%HUB_NAME%', 'lake', 'TOLLS_HUB', 'many', 'binary'],
  );
  assert.equal(host.functions.find(({ name }) => name === 'events_bound').retryOptions.maxRetryCount, -1);
  const { maxWaitTime, minEventBatchSize, maxEventBatchSize, prefetchCount } = JSON.parse(readFileSync('host.json'))
    .extensions.eventHubs;
  assert.ok(
    maxWaitTime === '00:01:00' &&
      minEventBatchSize > 1 &&
      minEventBatchSize <= maxEventBatchSize &&
      maxEventBatchSize <= prefetchCount,
  );
});

test('every form of metadata gives the same position', async () => {
  const host = hostFor('forms');
  const sequence = 2 ** 32 + 2 ** 31 + 5;
  const forms = [
    (metadata) => metadata,
    ({ SystemPropertiesArray, ...rest }) => ({
      ...rest,
      SequenceNumberArray: { collectionSint64: { sint64: [{ low: -(2 ** 31) + 5, high: 1, unsigned: false }] } },
    }),
    ({ SystemPropertiesArray, ...rest }) => ({ ...rest, SequenceNumberArray: { json: `["${sequence}"]` } }),
    ({ SequenceNumberArray, EnqueuedTimeUtcArray, PartitionContext, ...rest }) => rest,
    ({ PartitionContext }) => ({
      PartitionContext,
      SystemPropertiesArray: {
        json: `[{"x-opt-sequence-number":${sequence},"x-opt-enqueued-time":"2026-01-05T10:00:00.25+00:00"}]`,
      },
    }),
  ];
  const { data, triggerMetadata } = eventsPayload(deliveryOf(sequence, '{"id":9007199254740993}'), 'forms', '$Default');
  for (const form of forms) await host.invoke('events_forms', { data, triggerMetadata: form(triggerMetadata) });
  assert.deepEqual(await query(lake, 'SELECT id, _partition, _sequence, _enqueued_at FROM bronze.forms'), [
    { id: 9007199254740993n, _partition: '2', _sequence: sequence, _enqueued_at: '2026-01-05T10:00:00.25Z' },
  ]);
  const { PartitionContext } = triggerMetadata;
  await assert.rejects(
    host.invoke('events_forms', { data, triggerMetadata: { PartitionContext } }),
    /no usable sequence number/,
  );
});

test('other blobs are ignored, and the timer makes up for a lost wake-up', async () => {
  const host = hostFor('missed');
  await host.sendEvents('events_missed', deliveryOf(0, '{"n":1}', '', '{"n":', '{"n":2}'));
  const commit = '_delta_log/00000000000000000000';
  for (const path of [
    'bronze/missed/part-1.parquet',
    `bronze/missed/${commit}.crc`,
    `silver/missed/${commit}.json`,
    `bronze/unknown/${commit}.json`,
  ]) {
    await host.invoke('promote', blobPayload(path, Buffer.alloc(0)));
  }
  assert.equal((await snapshotOf(lake, 'silver.missed')).exists, false);
  await host.fireTimer('catch_up');
  assert.deepEqual(await values(lake, 'SELECT _sequence FROM silver.missed ORDER BY n'), [0, 3]);
  assert.deepEqual(await values(lake, 'SELECT _sequence FROM quarantine.missed'), [2]);
});

test('the blob trigger uses Event Grid unless told to poll', () => {
  assert.equal(triggerOf(hostFor('a'), 'promote').source, 'EventGrid');
  assert.equal(triggerOf(hostFor('a', {}, { SILT_BLOB_TRIGGER: 'polling' }), 'promote').source, 'LogsAndContainerScan');
});

test('every missing or wrong setting is named at start-up', () => {
  const start = () => new LocalHost({ settings: { SILT_PIPELINES: 'tolls,tols', SILT_BLOB_TRIGGER: 'push' } });
  assert.throws(start, /TOLLS_HUB is missing.*Did you mean "tolls".*SILT_STORAGE is missing.*SILT_BLOB_TRIGGER/s);
});
