import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { App } from '../../dist/src/app/app.js';
import { examineTogether } from '../../dist/src/cli/trial/examine.js';
import { systemClock } from '../../dist/src/clock.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { mistakesOf, summaryOf } from '../../dist/src/lake/summary.js';
import { loadPipeline } from '../../dist/src/pipeline/load.js';
import { destinationsOf } from '../../dist/src/promote/destinations.js';
import { promote, promoteTogether } from '../../dist/src/promote/promote.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';
import { findingsOf } from '../support/check.mjs';
import { workspace } from '../support/cli.mjs';
import { feed } from '../support/feed.mjs';
import { destinationOf, pipelineOf, save, send, snapshotOf, tempFolder, values } from '../support/lake.mjs';

/** The path of a pipeline whose table `g` has this SQL file. */
function withSqlFile(content) {
  const folder = tempFolder();
  save(folder, 'sql/g.sql', content);
  return save(folder, 'p.json', { version: 1, name: 'marts', gold: { g: { sql: 'sql\\g.sql' } } });
}

test('a SQL file gives one query however it was saved, and a query may end in .sql', () => {
  const query = "-- é\nSELECT 'a\nb' AS x;";
  const windows = `\uFEFF${query}\n`.replaceAll('\n', '\r\n');
  for (const content of [query, windows, Buffer.from(windows, 'utf16le')])
    assert.equal(loadPipeline(withSqlFile(content)).definition.gold.g.sql, query);
  assert.equal(pipelineOf({ gold: { g: { sql: 'FROM silver.sql' } } }).definition.gold.g.sql, 'FROM silver.sql');
  assert.throws(() => pipelineOf({ gold: { g: { sql: 'from-hub.sql' } } }), /at gold.g.sql: there is no file/);
  assert.throws(() => loadPipeline(withSqlFile('\r\n')), /is empty/);
});

test('check places a mistake at its line in the SQL file', async () => {
  for (const content of [
    "-- nope()\nSELECT '😀😀😀😀',\nnope(n)\nFROM silver.t",
    "SELECT 'éééééé😀',\nn\nn n\nFROM silver.t",
  ]) {
    const file = withSqlFile(content);
    const candidate = { pipeline: loadPipeline(file), file, source: readFileSync(file, 'utf8'), inputs: [] };
    const { mistakes } = await examineTogether([candidate]);
    assert.deepEqual(
      mistakes.map(({ file, line }) => [file.endsWith('g.sql'), line]),
      [[true, 3]],
    );
  }
});

test('check gives each refresh mode with no sample, and a full refresh is only a note', async () => {
  const gold = {
    sums: { sql: 'SELECT k, sum(n) AS n FROM silver.t GROUP BY k' },
    mid: { sql: 'SELECT median(n) AS n FROM silver.t' },
  };
  const { refresh, notes, mistakes } = await findingsOf({ gold }, []);
  assert.deepEqual([refresh.map(({ mode }) => mode), mistakes], [['incremental', 'full'], []]);
  assert.match(notes[0].text, /median.*"every"/);
});

test("tables go in order across pipelines that read each other's, and a rebuild of one reaches the rest", async () => {
  const first = destinationOf({ gold: { last: { from: 'gold.middle', select: { n: 'n + 1' } } } });
  const marts = pipelineOf({ name: 'marts', gold: { middle: { sql: 'SELECT n * 10 AS n FROM silver.t' } } });
  await send(first, [{ n: 1 }]);
  const destinations = await destinationsOf(first.lake, [marts, first.pipeline]);
  await promoteTogether(destinations);
  assert.deepEqual(await values(first.lake, 'SELECT n FROM gold.last'), [11]);
  const reports = await promoteTogether(destinations, { rebuild: 'gold.middle' });
  assert.deepEqual(
    reports.map(({ rows }) => [...rows.keys()]),
    [['gold.last'], ['gold.middle']],
  );
});

test('a missing input is reported once', async () => {
  const gold = {
    a: { sql: 'FROM silver.absent' },
    b: { from: 'gold.a' },
    c: { sql: 'FROM gold.b' },
    d: { from: 'silver.absent' },
  };
  const report = await promote(await feed({ gold }, [{ n: 1 }]));
  assert.equal(report.waits.size, 1);
  assert.match([...report.waits.values()][0], /silver.absent.*3 more tables/);
  assert.equal(summaryOf(report), 'No rows have changed.');
});

test('reading a table that is no longer made is a mistake, for its own pipeline and for another', async () => {
  const { lake, pipeline } = await feed({ gold: { a: {} } }, [{ n: 1 }]);
  const [marts] = await destinationsOf(lake, [pipelineOf({ name: 'marts', gold: { c: { from: 'gold.a' } } })]);
  assert.deepEqual(mistakesOf(await promote(marts, { pipelines: [pipeline] })), []);
  const renamed = { gold: { b: {} } };
  assert.match(mistakesOf(await promote(marts, { pipelines: [pipelineOf(renamed)] }))[0], /gold.c reads gold.a/);
  assert.match((await findingsOf(renamed, [], lake)).mistakes[0].text, /gold.c reads gold.a/);
});

test('promote takes several pipelines, and says when it has left one out', async () => {
  const { silt, save: write, lake } = workspace();
  await send(destinationOf(undefined, lake), [{ n: 1 }]);
  write('t.json', { version: 1, name: 't' });
  await silt(['promote', '--pipeline', `${withSqlFile('FROM silver.t; -- all of it')},t.json`]);
  const { stderr } = await silt(['promote']);
  assert.match(stderr, /"marts" were left out/);
  assert.doesNotMatch(stderr, /Everything/);
});

test('the app wakes readers in other pipelines, and its timer refreshes what time alone has made due', async () => {
  const files = [
    { name: 'top', gold: { doubled: { from: 'gold.total', select: { n: 'n * 2' } } } },
    {
      name: 'marts',
      gold: { total: { sql: 'SELECT sum(n) AS n FROM silver.t', every: '1h' }, clock: { sql: 'SELECT now() AS at' } },
    },
    { name: 't' },
  ].map((parts) => save(tempFolder(), 'p.json', { version: 1, ...parts }));
  const folder = tempFolder();
  const clock = { ...systemClock, time: Date.now(), now: () => clock.time };
  const lake = new Lake(new FolderStore(folder), clock);
  const app = new App({ SILT_LAKE: folder, SILT_PIPELINES: files.join() });
  app.lake = async () => lake;
  const log = { log() {}, warn: assert.fail, error: assert.fail };
  for (const first of [0, 1]) {
    await send(destinationOf({}, lake), [{ n: 5 }], { first });
    await app.onBronzeBlob(`bronze/t/_delta_log/${'0'.repeat(20)}.json`, log);
    assert.deepEqual((await values(lake, 'SELECT max(n) FROM gold.doubled')).map(Number), [10]);
  }
  const { version } = await snapshotOf(lake, 'gold.clock');
  clock.time += 3_600_001;
  await app.catchUp(log);
  assert.deepEqual((await values(lake, 'SELECT max(n) FROM gold.doubled')).map(Number), [20]);
  assert.ok((await snapshotOf(lake, 'gold.clock')).version > version);
});
