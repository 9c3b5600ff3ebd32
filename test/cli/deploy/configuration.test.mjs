import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parse } from 'yaml';
import { LAYERS } from '../../../dist/src/lake/lake.js';
import { LocalHost } from '../../../dist/src/local/host.js';
import { shippedPipelineNames } from '../../../dist/src/pipeline/load.js';

const text = (path) => readFileSync(path, 'utf8');
const json = (path) => JSON.parse(text(path));
const sample = json('local.settings.sample.json').Values;
const everything = new LocalHost({ settings: { ...sample, SILT_PIPELINES: shippedPipelineNames().join() } }).functions;

test('func start has all that each registered binding needs', () => {
  const host = json('host.json');
  assert.deepEqual(
    [host.version, host.extensionBundle.version, sample.FUNCTIONS_WORKER_RUNTIME],
    ['2.0', '[4.0.0, 5.0.0)', 'node'],
  );
  assert.ok(existsSync(json('package.json').main) && sample.AzureWebJobsStorage && new LocalHost({ settings: sample }));
  const needs = {
    eventHubTrigger: ({ connection }) =>
      host.extensions.eventHubs && sample[connection].startsWith('Endpoint=sb://localhost'),
    // There is no Event Grid on a desk.
    blobTrigger: ({ connection, source }) =>
      host.extensions.blobs && sample[connection] && source === 'LogsAndContainerScan',
    timerTrigger: ({ schedule }) => schedule.split(' ').length === 6,
    httpTrigger: ({ authLevel }) => authLevel === 'function',
  };
  assert.deepEqual(new Set(everything.map(({ trigger }) => trigger.type)), new Set(Object.keys(needs)));
  for (const { name, trigger } of everything) {
    assert.match(name, /^[a-z][\w-]{0,127}$/i);
    assert.ok(needs[trigger.type](trigger), name);
    for (const [, setting] of JSON.stringify(trigger).matchAll(/%(\w+)%/g)) assert.ok(sample[setting], setting);
  }
});

test('the app starts on the settings that the templates give it, and reads each of them', () => {
  const template = text('infra/app.bicep');
  const parameter = (name) => /=(.*)\}/.exec(json('infra/main.parameters.json').parameters[name].value)[1];
  const given = { SILT_PIPELINES: parameter('pipelines'), APPLICATIONINSIGHTS_CONNECTION_STRING: '' };
  const own = [...template.matchAll(/\{ name: '(\w+)', value:/g)].map(([, name]) => name);
  const ofHubs = [...template.matchAll(/'\$\{name\}(__\w+)'/g)].map(
    ([, ending]) => parameter('hubConnections') + ending,
  );
  const settings = Object.fromEntries([...own, ...ofHubs].map((name) => [name, given[name] ?? 'https://127.0.0.1']));
  const { functions } = new LocalHost({ settings });
  assert.deepEqual(
    functions.flatMap(({ trigger }) => trigger.eventHubName ?? trigger.source ?? []),
    [parameter('hubs'), 'EventGrid'],
  );

  const source = readdirSync('src', { recursive: true })
    .flatMap((name) => (name.endsWith('.ts') ? [text(`src/${name}`)] : []))
    .join();
  for (const name of Object.keys(settings).filter((setting) => !setting.startsWith('AzureWebJobs'))) {
    assert.match(source, new RegExp(`\\b${name.replace(/^\w+__(queue)?/, '\\w*')}\\b`), name);
  }
});

test('Event Grid calls the blob functions for their own containers, which the templates make', () => {
  const subscriptions = [
    ...text('infra/event-grid.bicep').matchAll(/\$\{webhook\}\.(\w+)'[\s\S]*?containers\/(\w+)\/blobs/g),
  ];
  const triggers = everything.filter(({ trigger }) => trigger.type === 'blobTrigger');
  assert.deepEqual(
    subscriptions.map(([, name, container]) => `${name} ${container}`).sort(),
    triggers.map(({ name, trigger }) => `${name} ${trigger.path.split('/')[0]}`).sort(),
  );
  assert.deepEqual(/containers = \[(.*)\]/.exec(text('infra/storage.bicep'))[1].match(/\w+/g), [
    ...LAYERS,
    'landing',
    'jobs',
  ]);
});

test('azure.yaml, the hooks and the modules agree on their names', () => {
  const { services, hooks, workflows } = parse(text('azure.yaml'));
  assert.match(text('infra/app.bicep'), new RegExp(`'azd-service-name': '${Object.keys(services)}'`));
  assert.ok(
    text('src/cli/main.ts').includes(`'${workflows.up.steps.at(-1).azd.split(' ').at(-1)}'`) &&
      hooks.postdeploy &&
      hooks.preprovision,
  );
  const declared = (file) => [...text(`infra/${file}`).matchAll(/^param (\w+)/gm)].map(([, name]) => name).sort();
  const main = text('infra/main.bicep');
  assert.deepEqual(Object.keys(json('infra/main.parameters.json').parameters).sort(), declared('main.bicep'));
  for (const [, file, params] of main.matchAll(/^module \w+ '(.*?)'.*?params: \{(.*?)\}\n/gms)) {
    assert.deepEqual([...params.matchAll(/(?:^|,) *(\w+):/gm)].map(([, name]) => name).sort(), declared(file), file);
  }
  for (const [, output] of text('infra/hooks.mjs').matchAll(/named\('(SILT_\w+)'\)/g))
    assert.match(main, new RegExp(`^output ${output} `, 'm'));
});

test('a wrong setting is named at start-up, and its value is not', () => {
  const wrong = {
    SILT_STORAGE: 'hunter2',
    TOLLS_HUB: '@Microsoft.KeyVault(SecretName=hunter2)',
    SILT_ENGINE_MEMORY: 'hunter2',
    APPLICATIONINSIGHTS_CONNECTION_STRING: 'hunter2',
  };
  assert.throws(
    () => new LocalHost({ settings: { ...sample, ...wrong } }),
    ({ message }) =>
      Object.keys(wrong).every((name) => message.includes(`  ${name} `)) &&
      /Key Vault/.test(message) &&
      !message.includes('hunter2'),
  );
});
