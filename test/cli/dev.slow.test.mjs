import assert from 'node:assert/strict';
import { test } from 'node:test';
import { workspace } from '../support/cli.mjs';
import { eventually, startDev } from '../support/dev.mjs';

test('silt dev takes events and dropped files, and reloads a changed pipeline', async (t) => {
  const space = workspace();
  const pipeline = (where) => space.save('p.json', { version: 1, name: 't', gold: { big: { where } } });
  const dev = await startDev(t, space, '--pipeline', pipeline('n > 1'));
  const rows = async () => (await dev.status()).pipelines[0].tables.map((table) => table.rows).join();
  assert.equal((await dev.status()).pipelines[0].health, 'waiting');

  await dev.send(space.save('a.json', [{ n: 1 }, { n: 2 }]), ['--repeat', '2', '--interval', '1ms']);
  assert.equal(await rows(), '4,4,2');
  space.save('.silt/drop/t/day 1/b.jsonl', '{"n":3}\n');
  await eventually(async () => (await rows()) === '5,5,3');

  space.save('p.json', '{"version":1,"name":"t","glod":{}}');
  await eventually(() => /Did you mean "gold"/.test(dev.output()));
  pipeline('n > 2');
  await eventually(async () => (await rows()) === '5,5,1');
  const query = ['query', 'SELECT n FROM gold.big', '--lake', 'azure', '--format', 'csv'];
  assert.equal((await space.bare(query, { env: { SILT_STORAGE: dev.storage } })).stdout, 'n\n3\n');

  assert.match((await dev.send('a.json', ['--pipeline', 'other'], { exits: 2 })).stderr, /which gets the events: t/);
  assert.equal((await fetch(dev.page.replace(/\?.*/, ''))).status, 401);
  assert.equal((await fetch(new URL('/events/t', dev.page), { method: 'POST', body: '["e30="]' })).status, 400);
});

test('silt dev says each mistake and wait once, and again after an edit that leaves it', async (t) => {
  const space = workspace();
  const gold = { g: { sql: 'FROM silver.other' } };
  const pipeline = (drop) => space.save('p.json', { version: 1, name: 't', silver: { drop }, gold });
  const dev = await startDev(t, space, '--pipeline', pipeline(['snn']));
  const said = () => ['"snn" has matched nothing', 'gold.g waits'].map((text) => dev.output().split(text).length - 1);

  await dev.send(space.save('a.json', { id: 1, ssn: 2 }), ['--repeat', '3', '--interval', '1ms']);
  await eventually(() => dev.output().split('silver.t +1 row').length === 4);
  assert.deepEqual(said(), [1, 1]);

  pipeline(['ssn']);
  await eventually(() => dev.output().includes('Reloaded'));
  assert.deepEqual(said(), [1, 2]);
});
