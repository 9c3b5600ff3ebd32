import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Lake } from '../../dist/src/lake/lake.js';
import { startAzurite } from '../../dist/src/local/azurite.js';
import { LocalHost } from '../../dist/src/local/host.js';
import { diagnose } from '../../dist/src/monitor/health.js';
import { Monitor } from '../../dist/src/monitor/monitor.js';
import { recording, workspace } from '../support/cli.mjs';
import { range, save, tempFolder, values } from '../support/lake.mjs';
import { serve } from '../support/server.mjs';

const azurite = await startAzurite();
after(() => azurite.stop());
const settings = { SILT_STORAGE: azurite.connectionString, HUB: 'Endpoint=sb://localhost' };
const lake = await Lake.open('azure', settings);

function hostFor(name, parts, more) {
  const pipeline = save(tempFolder(), 'p.json', {
    version: 1,
    name,
    source: { eventHub: name, connection: 'HUB' },
    ...parts,
  });
  const logs = [];
  const host = new LocalHost({
    settings: { ...settings, SILT_PIPELINES: pipeline, ...more },
    maxRetries: 0,
    functionKey: 'k',
    log: (...line) => logs.push(line.join(' ')),
  });
  const send = (events) => {
    const metadata = {
      partitionContext: { partitionId: '3' },
      sequenceNumberArray: Object.keys(events).map(Number),
      enqueuedTimeUtcArray: Object.keys(events).map(() => enqueued),
    };
    return host.sendEvents(`events_${name}`, {
      bodies: Object.values(events).map((body) => Buffer.from(body)),
      metadata,
    });
  };
  const status = async () => {
    await host.stop();
    const { body } = await host.request({ method: 'GET', url: 'http://127.0.0.1/api/status/json?code=k' });
    const found = JSON.parse(body);
    return { notices: found.notices, ...found.pipelines.find((other) => other.name === name) };
  };
  return { host, send, status, logs };
}
const enqueued = Date.now() - 600_000;

test('each invocation is recorded in Table Storage, and the route tells of it', async () => {
  const gold = {
    w: { window: { time: 'at', size: '1m', watermark: '1m' }, measures: { n: 'count(*)' } },
    q: { sql: 'SELECT count(*) AS n FROM silver.a' },
  };
  const { host, send, status } = hostFor('a', { gold });
  const at = (time) => `{"at":"2026-01-05T${time}:00Z"}`;
  await send({ 0: at('10:00') });
  await send({ 0: at('10:00'), 1: at('09:00'), 2: '{broken', 5: '{"at":"2026-01-05T10:00:00Z","fresh":1}' });
  await host.fireTimer('catch_up');
  const { health, problems, runs, tables, gaps, quarantine, latest } = await status();

  const [{ late, watermark, ...promoted }, { at: _, durationMs, rowsPerSecond, lagMs, ...stored }] = runs;
  assert.deepEqual([promoted.rowsIn, late, watermark], [3, 1, Date.parse('2026-01-05T09:59Z')]);
  const counts = { messages: 4, rowsIn: 3, rowsOut: 2, duplicates: 1, quarantined: 1, late: 0, problems: 0, gaps: 1 };
  assert.deepEqual(stored, { pipeline: 'a', stage: 'ingest', partition: '3', newColumns: 'fresh', ...counts });
  assert.ok(lagMs >= 600_000 && rowsPerSecond === Math.round(2000 / Math.max(1, durationMs)));
  assert.deepEqual(
    tables.map(({ name, rows }) => `${name} ${rows}`),
    ['bronze.a 3', 'silver.a 3', 'gold.q 1', 'gold.w 2', 'quarantine.a 1'],
  );
  assert.deepEqual([health, problems.length, gaps], ['attention', 3, [{ partition: '3', first: 3, last: 4 }]]);
  assert.deepEqual(
    [quarantine[0].body, quarantine[0].source, latest.rows.length],
    ['{broken', 'partition 3, event 2', 3],
  );
  assert.equal((await host.request({ method: 'GET', url: 'http://127.0.0.1/api/status/json' })).status, 401);
});

test('a failure is the last error', async () => {
  const { host, send, status } = hostFor('b', { gold: { b: { where: 'nope' } } });
  await send({ 0: '{"n":1}' });
  await assert.rejects(host.fireTimer('catch_up'));
  const { health, problems, runs } = await status();
  assert.equal(health, 'failing');
  assert.deepEqual(
    runs[0].findings.map(({ code, table }) => [code, table]),
    [['table_failed', 'gold.b']],
  );
  assert.match(problems[0], /^The last promote failed: gold.b: where names the column "nope"/);
});

test('a failure that is over, or of long ago, is no problem; a table that waits for long is', () => {
  const now = Date.now();
  const runs = [
    { stage: 'ingest', partition: '0', at: now },
    { stage: 'ingest', partition: '0', at: now, error: 'busy' },
    { stage: 'ingest', partition: '1', at: 0, lagMs: 1e9 },
    { stage: 'ingest', partition: '2', at: now, lagMs: 610_000, waitMs: 600_000 },
  ];
  const waiting = (minutes) => ({
    tables: [{ name: 'gold.g', behind: 2, refresh: {}, waitingSince: new Date(now - minutes * 60_000).toISOString() }],
    gaps: [],
    quarantine: [],
  });
  assert.deepEqual(
    [1, 20].map((minutes) => diagnose(waiting(minutes), runs, now).health),
    ['healthy', 'attention'],
  );
});

for (const [name, answer] of Object.entries({ refuses: { status: 503 }, 'never answers': undefined })) {
  test(`ingestion goes on while Table Storage ${name}`, async (t) => {
    const { origin, requests } = await serve(t, () => answer);
    const table = answer ? 'c' : 'd';
    const { send, status, logs, host } = hostFor(
      table,
      {},
      { SILT_STORAGE: settings.SILT_STORAGE.replace(/(?<=tableEndpoint=)http:\/\/[^/]+/i, origin) },
    );
    await send({ 0: '{"n":0}' });
    await host.stop();
    for (const n of [1, 2]) await send({ [n]: `{"n":${n}}` });
    assert.deepEqual([await values(lake, `SELECT n FROM bronze.${table} ORDER BY n`), requests.length], [[0, 1, 2], 1]);
    assert.equal(logs.filter((line) => /warning Cannot write to the run history/.test(line)).length, 1);
    if (answer) assert.match((await status()).notices.join(), /run history cannot be read/);
  });
}

for (const target of ['azure', 'a folder']) {
  test(`old history is trimmed in ${target}`, async () => {
    const history = await new Monitor(target === 'azure' ? target : tempFolder(), settings).history();
    const DAY = 86_400_000;
    for (const at of [...range(0, 120), 5 * DAY, 6 * DAY])
      await history.add({ pipeline: at % 2 ? 'odd' : 'even', stage: 'ingest', at });
    await history.trim(5 * DAY);
    assert.deepEqual(
      [await history.latest('odd', 9), (await history.latest('even', 9)).map(({ at }) => at)],
      [[], [6 * DAY, 5 * DAY]],
    );
  });
}

test('an account with a blob endpoint alone has no history, and no address is guessed', async () => {
  const blobOnly = { SILT_STORAGE: settings.SILT_STORAGE.replace(/tableEndpoint=[^;]+;/i, '') };
  assert.equal(await new Monitor('azure', blobOnly).history(), undefined);
});

test('silt status shows a folder’s tables and runs', async () => {
  const { silt, save: put } = workspace();
  await silt(['replay', put('t.jsonl', recording([{ n: 1 }, '\u001b[2J']))]);
  const { stdout } = await silt(['status']);
  assert.match(stdout, /^t: attention; last input .* ago[\s\S]*silver.t +│ +1 │[\s\S]*1 in quarantine: Not valid JSON/);
  assert.ok(!stdout.includes('\u001b'));
  const [{ runs }] = JSON.parse((await silt(['status', '--format', 'json'])).stdout).pipelines;
  assert.deepEqual(
    runs.map(({ stage, rowsOut }) => [stage, rowsOut]),
    [
      ['promote', 1],
      ['ingest', 1],
    ],
  );
});
