import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Lake } from '../../dist/src/lake/lake.js';
import { startAzurite } from '../../dist/src/local/azurite.js';
import { LocalHost } from '../../dist/src/local/host.js';
import { save, tempFolder, values } from '../support/lake.mjs';
import { serve } from '../support/server.mjs';

const azurite = await startAzurite();
after(() => azurite.stop());
const base = { SILT_STORAGE: azurite.connectionString };
const lake = await Lake.open('azure', base);
const land = (path, text) => lake.store.write(`landing/${path}`, Buffer.from(text));

function hostFor(name, source, settings) {
  const pipeline = save(tempFolder(), 'p.json', { version: 1, name, source });
  return new LocalHost({
    settings: { ...base, SILT_PIPELINES: pipeline, ...settings },
    maxRetries: 0,
    functionKey: 'k',
  });
}

async function call(host, method, url) {
  const { status, headers, body } = await host.request({ method, url: new URL(url, 'http://127.0.0.1').href });
  return { status, headers, body: body.length > 0 ? JSON.parse(body) : undefined };
}

test('a blob that lands in the pipeline’s folder reaches silver', async () => {
  const host = hostFor('arrivals', { files: 'arrivals' });
  await land('arrivals/day 1/a.JSONL', '{"n":1}\n{"n":2}');
  await land('arrivals-of-others/a.json', '{"n":3}');
  while (await host.deliverBlobs(lake.store));
  assert.deepEqual(await values(lake, 'SELECT n FROM silver.arrivals ORDER BY n'), [1, 2]);
});

test('the HTTP function needs its key, keeps to its folder, and reports on each file', async () => {
  const host = hostFor('daily', { files: 'daily', onArrival: false });
  await land('daily/1/bad.json', '<html>');
  await land('daily/1/good.json', '[{"n":1}]');
  assert.equal((await call(host, 'POST', '/api/ingest/daily?folder=daily/1')).status, 401);
  assert.equal((await call(host, 'POST', '/api/ingest/daily?code=k&folder=daily/../arrivals')).status, 400);
  const { status, body } = await call(host, 'POST', '/api/ingest/daily?code=k&folder=daily/1');
  assert.deepEqual([status, ...body.files.map((file) => file.status)], [422, 'quarantined', 'stored']);
  assert.deepEqual(await values(lake, 'SELECT n FROM silver.daily'), [1]);
});

test('work that outlasts a request can be polled, on another instance too', async () => {
  await land('slow/a.json', '[{"n":1}]');
  const hasty = hostFor('slow', { files: 'slow' }, { SILT_HTTP_WAIT_SECONDS: '0.001' });
  const started = await call(hasty, 'POST', '/api/ingest/slow?code=k&folder=slow');
  assert.equal(started.status, 202);
  assert.equal((await call(hostFor('slow', { files: 'slow' }), 'GET', started.headers.location)).status, 200);
  await hasty.fireTimer('ingest_resume');
  assert.deepEqual(await values(lake, 'SELECT n FROM silver.slow'), [1]);
});

test('the timer pulls a web API, and a pull that fails halfway replaces nothing', async (t) => {
  let pages = [[{ id: 1 }], [{ id: 2 }], []];
  const { origin } = await serve(t, () => (pages.length > 0 ? { body: pages.shift() } : { status: 400 }));
  const host = new LocalHost({
    settings: { ...base, SILT_PIPELINES: 'real_estate', REAL_ESTATE_URL: origin },
    maxRetries: 0,
  });
  await host.fireTimer('pull_real_estate');
  pages = [[{ id: 3 }]];
  await assert.rejects(host.fireTimer('pull_real_estate'), /HTTP 400/);
  await host.fireTimer('catch_up');
  assert.deepEqual(await values(lake, 'SELECT id FROM gold.real_estate ORDER BY id'), [1, 2]);
});

test('the timer signs in, and each instance resumes where the last pull ended', async (t) => {
  const { origin } = await serve(t, ({ pathname, searchParams }, { headers }) => {
    if (pathname === '/token') return { body: { access_token: 'pass' } };
    return headers.authorization === 'Bearer pass'
      ? { body: [{ n: Number(searchParams.get('after')) + 1 }] }
      : { status: 401 };
  });
  const oauth = { url: `${origin}/token`, clientId: 'me', secretSetting: 'API_SECRET' };
  const source = { url: origin, schedule: '0 0 * * * *', oauth, resume: { max: 'n', parameter: 'after' } };
  assert.throws(() => hostFor('resumed', source), /API_SECRET is missing/);
  for (const secret of ['old', 'new'])
    await hostFor('resumed', source, { API_SECRET: secret }).fireTimer('pull_resumed');
  assert.deepEqual(await values(lake, 'SELECT n FROM silver.resumed ORDER BY n'), [1, 2]);
});
