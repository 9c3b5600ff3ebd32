import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { GROUP_NAME, ownGroup } from '../../../dist/src/cli/deploy/consumer-group.js';
import { existingNamespace, planHubs } from '../../../dist/src/cli/deploy/hub-plan.js';
import { promoteEvery, tuningSettings } from '../../../dist/src/cli/deploy/tuning.js';
import { loadPipeline } from '../../../dist/src/pipeline/load.js';
import { recording, workspace } from '../../support/cli.mjs';

const EXISTING = { SILT_HUB_NAMESPACE: 'theirs', SILT_HUB_RESOURCE_GROUP: 'their-group' };
const shipped = (...names) => names.map((name) => loadPipeline(name));
const reader = (name, source) => ({ name, definition: { source: { eventHub: 'h', connection: 'HUB', ...source } } });

test('hubs, connections and groups come from the pipeline files', () => {
  assert.deepEqual(planHubs(shipped('tolls', 'cdc', 'iot', 'azure_logs', 'database'), {}, {}), {
    hubs: ['tolls', 'iot', 'azure-logs', 'database'],
    connections: ['TOLLS_HUB', 'IOT_HUB', 'AZURE_LOGS_HUB', 'DATABASE_HUB'],
    groups: ['iot/silt-iot', 'azure-logs/silt-azure-logs', 'database/silt-database'],
    warnings: [],
  });
  assert.deepEqual(planHubs(shipped('cdc'), {}, {}), { hubs: [], connections: [], groups: [], warnings: [] });
});

test('released pipelines keep $Default, with a warning on an existing hub', () => {
  const { groups, warnings } = planHubs(shipped('tolls', 'sales', 'clicks', 'debezium', 'iot'), EXISTING, {});
  assert.deepEqual(groups, ['iot/silt-iot', 'iot/backfill']);
  assert.equal(warnings.length, 4);
  assert.match(warnings[0], /"tolls" reads its hub as \$Default.*"consumerGroup": "silt-tolls"/);
});

test('two pipelines may share a hub, and not a group', () => {
  const { hubs, connections, groups } = planHubs(
    [reader('a'), reader('b', { eventHub: 'H', consumerGroup: 'b' })],
    {},
    {},
  );
  assert.deepEqual([hubs, connections, groups], [['h'], ['HUB'], ['H/b']]);
  const both = [reader('a'), reader('b', { connection: 'OTHER', consumerGroup: '$default' })];
  assert.throws(() => planHubs(both, {}, {}), /"a" and "b" both read the hub h .*"silt-b"/);
  assert.deepEqual(planHubs(both, {}, { OTHER: 'Endpoint=sb://localhost' }).connections, ['HUB']);
});

test('the released values still count, without repeats or empty entries', () => {
  const values = { SILT_HUBS: 'H, more,,more,', SILT_HUB_CONNECTIONS: 'HUB,MORE,' };
  const { hubs, connections } = planHubs([reader('a')], values, {});
  assert.deepEqual([hubs.join(), connections.join()], ['H,more', 'HUB,MORE']);
  const none = planHubs([reader('a')], { ...values, SILT_HUBS: 'none' }, {});
  assert.deepEqual([none.hubs, none.connections], [[], []]);
  assert.match(none.warnings.join(), /cannot start until HUB is in extraSettings/);
});

test('a hub with a connection of its own is left alone', () => {
  const plan = (extra) => planHubs([reader('a', { consumerGroup: 'g' })], {}, extra);
  const address = { HUB__fullyQualifiedNamespace: 'localhost' };
  for (const [extra, connections] of [
    [{ HUB: '@Microsoft.KeyVault(SecretName=s)' }, []],
    [{ ...address, HUB__tenantId: 't', HUB__clientSecret: 's' }, []],
    [address, ['HUB']],
  ]) {
    const { warnings, ...lists } = plan(extra);
    assert.deepEqual(lists, { hubs: [], connections, groups: [] });
    assert.match(warnings.join(), /make sure that its hub has the consumer group g/);
  }
});

test('names are taken from settings, and those that Azure would refuse are refused first', () => {
  const named = [reader('a', { eventHub: '%NAME%', consumerGroup: 'silt-%STAGE%' })];
  assert.deepEqual(planHubs(named, {}, { NAME: 'n', STAGE: 'test' }).groups, ['n/silt-test']);
  assert.throws(() => planHubs(named, {}, {}), /no plain value in extraSettings/);
  assert.deepEqual(planHubs(named, { SILT_HUBS: 'n' }, {}).hubs, ['n']);
  assert.throws(() => planHubs([reader('a', { eventHub: 'x,y' })], {}, {}), /"x,y" as source.eventHub/);
  assert.throws(() => planHubs([reader('a', { consumerGroup: 'a/b' })], {}, {}), /source.consumerGroup/);
});

test('a namespace is a name or a host name, and comes with its group', () => {
  const host = { ...EXISTING, SILT_HUB_NAMESPACE: 'theirs.servicebus.windows.net' };
  assert.deepEqual(existingNamespace(host), { name: 'theirs', group: 'their-group' });
  assert.throws(() => existingNamespace({ SILT_HUB_NAMESPACE: 'n' }), /SILT_HUB_RESOURCE_GROUP is missing/);
  assert.throws(() => existingNamespace({ SILT_HUB_RESOURCE_GROUP: 'g' }), /SILT_HUB_NAMESPACE is missing/);
  assert.throws(() => existingNamespace({ ...EXISTING, SILT_HUB_NAMESPACE: 'sb://n/' }), /must be a name/);
});

test('the batch follows the size of events and of instances', () => {
  const tuned = (values) => Object.values(tuningSettings(values)).join(' ');
  assert.equal(tuned({}), '');
  assert.equal(tuned({ SILT_EVENT_KB: '0.4' }), '10000 9000 10000');
  assert.equal(tuned({ SILT_EVENT_KB: '50' }), '2000 1800 2000');
  assert.equal(tuned({ SILT_INSTANCE_MB: '512' }), '2500 2250 2500 250MB');
  assert.equal(tuned({ SILT_INSTANCE_MB: '4096', SILT_EVENT_KB: '50' }), '4000 3600 4000 2000MB');
  assert.equal(tuned({ SILT_INSTANCE_MB: '512', SILT_EVENT_KB: '20000' }), '2 2 2 250MB');
  assert.deepEqual(
    ['5s', '90', '2m', '00:00:07'].map((wait) => tuned({ SILT_MAX_WAIT: wait })),
    ['00:00:05', '00:01:30', '00:02:00', '00:00:07'],
  );
  const { eventHubs } = JSON.parse(readFileSync('host.json', 'utf8')).extensions;
  for (const name of Object.keys(tuningSettings({ SILT_MAX_WAIT: '5', SILT_EVENT_KB: '1' })))
    assert.ok(name.replace('AzureFunctionsJobHost__extensions__eventHubs__', '') in eventHubs, name);
  const wrong = { SILT_MAX_WAIT: ['0', '11m', 'soon'], SILT_EVENT_KB: ['0', '10KB', '-1'], SILT_INSTANCE_MB: ['1024'] };
  for (const [name, values] of Object.entries(wrong))
    for (const value of values) assert.throws(() => tuned({ [name]: value }), new RegExp(`${name} must be`));
  assert.throws(() => promoteEvery({ SILT_PROMOTE_EVERY: '3' }), /must be 5 or 1/);
});

test('init gives each pipeline for a hub a consumer group of its own', async () => {
  const groups = ['a_b', 'a_', 'a__', 'x'.repeat(99), 'x'.repeat(100)].map(ownGroup);
  assert.ok(new Set(groups).size === 5 && groups.every((group) => GROUP_NAME.test(group)), groups.join());
  const { save, bare } = workspace();
  const change = { op: 'c', before: null, after: { id: 1 }, source: { connector: 'postgresql', table: 't', lsn: 1 } };
  const groupOf = async (file) => JSON.parse((await bare(['init', file])).stdout).source.consumerGroup;
  assert.equal(await groupOf(save('my_orders.jsonl', recording([{ n: 1 }]))), 'silt-my-orders');
  assert.equal(await groupOf(save('parts.json', change)), 'silt-parts');
  assert.equal(await groupOf(save('plain.json', [{ n: 1 }])), undefined);
});
