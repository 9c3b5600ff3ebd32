import assert from 'node:assert/strict';
import { test } from 'node:test';
import { layOut } from '../../dist/src/monitor/page/lanes.js';
import { changeRows } from '../support/other-engine.mjs';
import { joined, watched } from './watched.mjs';

test('each table shows once, under its pipeline, with its inputs and its refresh', async () => {
  const lake = await joined();
  const { pipelines } = await lake.whole();
  const lines = ({ tables }) => tables.map(({ name, inputs, refresh }) => `${name} ${refresh.mode} ${inputs}`.trim());
  assert.deepEqual(Object.fromEntries(pipelines.map((pipeline) => [pipeline.name, lines(pipeline)])), {
    rates: ['bronze.rates incremental', 'silver.rates incremental bronze.rates'],
    t: [
      'bronze.t incremental',
      'silver.t incremental bronze.t',
      'gold.euros incremental silver.t,silver.rates',
      'gold.a_total incremental gold.euros',
    ],
    marts: ['gold.middle full gold.euros'],
  });
  for (const { refresh } of pipelines.flatMap(({ tables }) => tables))
    assert.ok(Math.abs(Date.now() - Date.parse(refresh.lastAt)) < 600_000);
  const { health, goldRows } = pipelines.at(-1);
  assert.deepEqual(
    [health, goldRows.map(({ table, rows }) => [table, Number(rows)])],
    ['healthy', [['gold.middle', 10]]],
  );
  assert.match(await lake.text(), /gold.middle: Each refresh runs the whole query, because median/i);
});

test('a SQL table is late only once its every is over, even if that was added later', async () => {
  const sql = 'SELECT count(*) AS n FROM silver.t';
  const pipeline = watched({ gold: { g: { sql } } });
  await pipeline.feed([{ n: 1 }]);
  pipeline.change({ gold: { g: { sql, every: '1h' } } });
  await pipeline.feed([{ n: 2 }]);
  const seen = [];
  for (const minutes of [70, 10]) {
    pipeline.skipMinutes(minutes);
    const { health, tables } = await pipeline.status();
    seen.push([health, tables.at(-1).behind]);
  }
  assert.deepEqual(seen, [
    ['healthy', 1],
    ['attention', 1],
  ]);
});

test('a table that is no longer SQL loses its full refresh', async () => {
  const pipeline = watched({ gold: { g: { sql: 'SELECT median(n) AS n FROM silver.t' } } });
  await pipeline.feed([{ n: 1 }]);
  pipeline.change({ gold: { g: { select: { n: 'n' } } } });
  await pipeline.catchUp({ rebuild: 'gold.g' });
  const { mode, reason } = (await pipeline.status()).tables.at(-1).refresh;
  assert.deepEqual([mode, reason], ['incremental', undefined]);
});

test('a delete by another engine is a finding for an hour', async () => {
  const pipeline = watched({});
  await pipeline.feed([{ n: 1 }, { n: 2 }]);
  await changeRows(pipeline.lake, 'bronze.t', 'n = 1');
  await pipeline.catchUp();
  const { findings, notes } = await pipeline.status();
  assert.deepEqual([findings.map(({ kind, table }) => [kind, table]), notes], [[['changed', 'silver.t']], []]);
  pipeline.skipMinutes(61);
  assert.equal((await pipeline.status()).health, 'healthy');
});

test('the graph has a line from each input to its reader, and survives a cycle', () => {
  const reads = { a: '', b: 'a', c: 'bx', d: 'b', e: 'cd', x: '', y: 'z', z: 'y' };
  const rows = layOut(Object.entries(reads).map(([name, inputs]) => ({ name, inputs: [...inputs] })));
  assert.equal(rows.map(({ node }) => node.name).join(''), 'abxcdeyz');
  for (const { node, above } of rows.slice(0, 6))
    for (const input of node.inputs) assert.ok(above.some((other) => other?.name === input));
});
