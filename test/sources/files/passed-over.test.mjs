import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { ingestLandedBlob } from '../../../dist/src/app/files.js';
import { Jobs } from '../../../dist/src/app/jobs.js';
import { compilePipeline } from '../../../dist/src/pipeline/pipeline.js';
import { workspace } from '../../support/cli.mjs';

const log = { log() {}, warn() {}, error() {} };

/** As much of the app as files need. `notices` has those of every run. */
function landing() {
  const { save, lake } = workspace();
  for (const name of ['a.json', 'towns.csv', '_SUCCESS']) save(`lake/landing/in/${name}`, { n: 1 });
  const pipelines = [compilePipeline({ version: 1, name: 't', source: { files: 'in' } }, 'file')];
  const notices = [];
  const run = async (_log, _subject, work) => {
    const report = await work();
    notices.push(...report.notices);
    return report;
  };
  const promotion = { readersOf: async () => [], promoteAll: async () => [] };
  return {
    notices,
    app: { lake: async () => lake, settings: { pipelines }, environment: {}, ...promotion, run },
  };
}

test('a job names the files that it passes over, and succeeds', async () => {
  const { app, notices } = landing();
  const { status, body } = await new Jobs(app).start('t', 'in', log);
  assert.equal(status, 200);
  assert.match(body.notices[0], /^Passed over 1 file in landing\/in: towns\.csv\./);
  assert.deepEqual(notices, body.notices);
});

test('a blob that lands and is no JSON is named, unless it is bookkeeping', async () => {
  const { app, notices } = landing();
  for (const name of ['towns.csv', '_SUCCESS']) await ingestLandedBlob(app, `landing/in/${name}`, log);
  assert.equal(notices.length, 1);
  assert.match(notices[0], /towns\.csv/);
});

test('the pages of a web API name the fields around their records', async (context) => {
  const server = createServer((request, response) => {
    if (request.url === '/t') response.setHeader('Link', '</t?page=2>; rel="next"');
    response.end(JSON.stringify(request.url === '/t' ? { rows: [{ n: 1 }] } : { late: 1, rows: [{ n: 2 }] }));
  }).listen(0, '127.0.0.1');
  context.after(() => server.close());
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}/t`;
  const { stderr } = await workspace().silt(['ingest', url, '--records', 'rows']);
  assert.match(stderr, /around "rows": late\./);
});
