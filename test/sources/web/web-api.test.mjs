import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ingestFiles } from '../../../dist/src/bronze/ingest-files.js';
import { Report } from '../../../dist/src/lake/report.js';
import { pull } from '../../../dist/src/sources/web/web-api.js';
import { destinationOf, range, values } from '../../support/lake.mjs';
import { serve } from '../../support/server.mjs';

async function pulled(url, parts = {}, settings = {}) {
  const { lake, pipeline } = destinationOf(parts);
  await ingestFiles({ lake, pipeline }, [await pull(url, pipeline, settings, { retryMs: 1 })], new Report());
  return values(lake, 'SELECT n FROM bronze.t ORDER BY _index');
}

const numbered = (first, end) => range(first, Math.max(first, end)).map((n) => ({ n }));

test('offset paging goes on past short pages, in a stable order', async (t) => {
  const { origin, requests } = await serve(t, ({ searchParams }) => {
    const offset = Number(searchParams.get('$offset'));
    return { body: numbered(offset, Math.min(offset + 3, 7)) };
  });
  assert.deepEqual(await pulled(origin, { source: { paging: { offset: { size: 100 } } } }), range(0, 7));
  assert.deepEqual(
    requests.map(({ url }) => url.searchParams.get('$order')),
    Array(4).fill(':id'),
  );
});

test('cursors and Link headers are followed', async (t) => {
  const { origin } = await serve(t, ({ pathname, searchParams }) => {
    const page = Number(searchParams.get('at'));
    if (pathname === '/cursor') return { body: { items: [{ n: page }], meta: { next: page < 2 ? page + 1 : null } } };
    return {
      body: [{ n: page }],
      headers: page < 2 ? { link: `</link>; rel="first", </link?at=${page + 1}>; rel="next"` } : {},
    };
  });
  const cursor = {
    source: { paging: { cursor: { path: 'meta.next', parameter: 'at' } } },
    bronze: { records: 'items' },
  };
  assert.deepEqual(await pulled(`${origin}/cursor`, cursor), [0, 1, 2]);
  assert.deepEqual(await pulled(`${origin}/link`), [0, 1, 2]);
});

test('silence, 429 and 5xx are tried again; 404 and an endless wait are not', async (t) => {
  const answers = [undefined, { status: 429, headers: { 'retry-after': '0' } }, { status: 503 }, { body: [{ n: 1 }] }];
  answers.push({ status: 404 }, { status: 429, headers: { 'retry-after': '86400' } });
  const { origin } = await serve(t, () => answers.shift());
  assert.deepEqual(await pulled(origin, { source: { timeout: '1s' } }), [1]);
  await assert.rejects(pulled(origin), /HTTP 404/);
  await assert.rejects(pulled(origin), /wait of 86400 s/);
});

test('a token reaches only its own origin, and no message', async (t) => {
  const other = await serve(t, ({ pathname }) => (pathname === '/ok' ? { body: [{ n: 2 }] } : { status: 403 }));
  const own = await serve(t, ({ pathname }) =>
    pathname === '/paged'
      ? { body: [{ n: 1 }], headers: { link: `<${other.origin}/ok>; rel=next` } }
      : { status: 302, headers: { location: `${other.origin}/refused` } },
  );
  const parts = { source: { token: { setting: 'KEY', header: 'X-Key' } } };
  assert.deepEqual(await pulled(`${own.origin}/paged`, parts, { KEY: 'hunter2' }), [1, 2]);
  await assert.rejects(
    pulled(`${own.origin}/?key=hunter2`, parts, { KEY: 'hunter2' }),
    ({ message }) => !message.includes('hunter2'),
  );
  const keys = ({ requests }) => requests.map(({ headers }) => headers['x-key']);
  assert.deepEqual(
    [keys(own), keys(other)],
    [
      ['hunter2', 'hunter2'],
      [undefined, undefined],
    ],
  );
});

test('a server that ignores paging is found out', async (t) => {
  const { origin } = await serve(t, () => ({ body: [{ n: 1 }] }));
  await assert.rejects(pulled(origin, { source: { paging: { offset: {} } } }), /same as the page before/);
});
