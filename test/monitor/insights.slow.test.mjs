import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { EVENT_NAME, Insights } from '../../dist/src/monitor/insights.js';
import { ROOT, run, workspace } from '../support/cli.mjs';
import { startCollector } from '../support/collector.mjs';
import { startHub } from '../support/hub.mjs';

function runApp({ cwd, save }, env, ...steps) {
  const pipeline = save('p.json', {
    version: 1,
    name: 't',
    source: { eventHub: 't', connection: 'HUB' },
    gold: { g: { where: 'nope' } },
  });
  const settings = {
    SILT_LAKE: join(cwd, 'lake'),
    SILT_PIPELINES: pipeline,
    HUB: 'Endpoint=sb://localhost',
    HTTPS_PROXY: '',
    https_proxy: '',
    ...env,
  };
  return run(process.execPath, [join(ROOT, 'test/support/one-batch.cjs'), ROOT, ...steps], { env: settings });
}

test('Application Insights gets each run’s figures, nothing else, and all that the alerts ask for', async (t) => {
  const [space, { envelopes, cert, connectionString }] = [workspace(), await startCollector(t)];
  const env = {
    APPLICATIONINSIGHTS_CONNECTION_STRING: connectionString,
    NODE_EXTRA_CA_CERTS: space.save('ca.pem', cert),
    AzureFunctionsJobHost__extensions__eventHubs__maxWaitTime: '00:05:00',
  };
  await runApp(space, env, 'events_t', 'catch_up', 'upkeep');
  assert.deepEqual(
    envelopes.map(({ data }) => `${data.baseType} ${data.baseData.name}`),
    Array(4).fill(`EventData ${EVENT_NAME}`),
  );
  const [stored, heartbeat, promoted, upkeep] = envelopes.map(({ data }) => data.baseData);
  assert.deepEqual(
    [heartbeat, upkeep].map(({ properties }) => [properties.stage, properties.error]),
    [
      ['heartbeat', undefined],
      ['upkeep', undefined],
    ],
  );
  const { lagMs, durationMs: _, rowsPerSecond: __, ...counts } = stored.measurements;
  assert.deepEqual(counts, {
    waitMs: 300_000,
    messages: 3,
    rowsIn: 3,
    rowsOut: 2,
    duplicates: 0,
    quarantined: 1,
    late: 0,
    problems: 0,
    gaps: 1,
  });
  assert.deepEqual([lagMs >= 60_000, stored.properties.partition, stored.properties.newColumns], [true, '0', 'n']);
  assert.match(promoted.properties.error, /^gold.g: where names the column "nope"/);

  const hub = await startHub(t);
  hub.enqueue(1, '{}');
  await runApp(workspace(), { ...env, HUB: hub.connectionString, SILT_WATCH_HUBS: 'true' }, 'catch_up');
  const watched = envelopes.at(-1).data.baseData;
  assert.deepEqual(
    [watched.properties.pipeline, watched.measurements.unstored, watched.measurements.stored],
    ['t', 1, 0],
  );

  const alerts = readdirSync('infra/alerts').map((name) => readFileSync(`infra/alerts/${name}`, 'utf8'));
  assert.ok(alerts.length === 9 && alerts.every((query) => query.includes(`name == "${EVENT_NAME}"`)));
  // Silt's fields begin with a small letter, and the host's with a capital.
  for (const [, kind, field] of alerts.join().matchAll(/custom(Dimensions|Measurements)\W+([a-z]\w*)/g)) {
    assert.ok(
      [stored, promoted, watched].some(
        (event) => field in event[kind === 'Dimensions' ? 'properties' : 'measurements'],
      ),
      field,
    );
  }
});

test('the timers of an app that has never had an event are heard', async (t) => {
  const [space, { envelopes, cert, connectionString }] = [workspace(), await startCollector(t)];
  const env = {
    APPLICATIONINSIGHTS_CONNECTION_STRING: connectionString,
    NODE_EXTRA_CA_CERTS: space.save('ca.pem', cert),
  };
  await runApp(space, env, 'catch_up', 'upkeep');
  assert.deepEqual(
    envelopes.map(({ data: { baseData } }) => [baseData.properties.stage, baseData.properties.error]),
    [
      ['heartbeat', undefined],
      ['upkeep', undefined],
    ],
  );
});

test('the SDK starts no poller for remote settings', async (t) => {
  const insights = new Insights((await startCollector(t)).connectionString);
  insights.add({ pipeline: 't', stage: 'ingest' });
  const load = createRequire(createRequire(import.meta.url).resolve('applicationinsights'));
  const folder = dirname(load.resolve('@azure/monitor-opentelemetry-exporter'));
  const manager = load(join(folder, '_configuration/configurationManager.js')).ConfigurationManager.getInstance();
  const { worker } = manager;
  manager.shutdown();
  assert.deepEqual([Object.hasOwn(manager, 'worker'), worker], [true, undefined]);
});

test('the Event Hubs function loads only what it uses', async () => {
  const { stdout } = await runApp(workspace(), {}, 'events_t');
  assert.match(stdout, /snappy/);
  assert.doesNotMatch(stdout, /duckdb|applicationinsights|luxon|storage-blob|data-tables|ajv.dist.core|layers.gold/);
});
