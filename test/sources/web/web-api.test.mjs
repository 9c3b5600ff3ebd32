import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ingestFiles } from '../../../dist/src/bronze/files/ingest-files.js';
import { sentenceOf } from '../../../dist/src/findings/finding.js';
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

for (const key of ['@odata.nextLink', 'nextLink']) {
  test(`${key} is followed unasked, and takes no token to another origin`, async (t) => {
    const other = await serve(t, () => ({ body: { value: [{ n: 2 }], [key]: null } }));
    const own = await serve(t, ({ search }) => ({
      body: { value: [{ n: search ? 1 : 0 }], [key]: search ? other.origin : '?skip=1' },
    }));
    const parts = { source: { token: { setting: 'KEY' } }, bronze: { records: 'value' } };
    assert.deepEqual(await pulled(own.origin, parts, { KEY: 'k' }), [0, 1, 2]);
    const sent = [...own.requests, ...other.requests].map(({ headers }) => headers.authorization);
    assert.deepEqual(sent, ['Bearer k', 'Bearer k', undefined]);
  });
}

test("a cursor's key may hold dots, and a next page that is not followed is named", async (t) => {
  const { origin } = await serve(t, ({ search }) => ({
    body: search ? { rows: [{ n: 1 }] } : { rows: [{ n: 0 }], meta: { 'next.token': 'x' } },
  }));
  const bronze = { records: 'rows' };
  for (const path of ['meta.next.token', 'meta.next\\.token']) {
    assert.deepEqual(
      await pulled(origin, { bronze, source: { paging: { cursor: { path, parameter: 'at' } } } }),
      [0, 1],
    );
  }
  const { notices } = await pull(origin, destinationOf({ bronze }).pipeline, {});
  assert.match(notices.map(sentenceOf).join(), /next page, by its "meta.next.token"/);
});

for (const [end, past] of [
  ['an empty page', () => ({ body: { rows: [] } })],
  ['the last page again', (page) => ({ body: { page, rows: [{ n: 3 }] } })],
  ['the first page again', (page) => ({ body: { page, rows: [{ n: 1 }] } })],
  ['a 404', () => ({ status: 404 })],
]) {
  test(`numbered pages end at ${end}`, async (t) => {
    const { origin } = await serve(t, ({ searchParams }) => {
      const page = Number(searchParams.get('page'));
      return page > 3 ? past(page) : { body: { page, rows: [{ n: Math.max(page, 1) }] } };
    });
    for (const page of [{}, { first: 0 }]) {
      assert.deepEqual(await pulled(origin, { source: { paging: { page } }, bronze: { records: 'rows' } }), [1, 2, 3]);
    }
  });
}

test('an error with status 200 on a later page fails the pull', async (t) => {
  for (const [records, error] of [
    [undefined, { error: { code: 'busy' } }],
    [undefined, { oops: 'busy' }],
    [undefined, [{ errorCode: 'LIMIT', message: 'busy' }]],
    ['rows', { rows: [], success: false }],
    ['rows', { rows: null, errors: [{ message: 'busy' }] }],
    ['rows', { message: 'busy' }],
  ]) {
    const pages = [records ? { rows: [{ n: 1 }] } : [{ n: 1 }], error];
    const { origin } = await serve(t, () => ({ body: pages.shift() ?? [] }));
    await assert.rejects(
      pulled(origin, { source: { paging: { page: {} } }, bronze: { records } }),
      /Page 2 .* Nothing was stored/,
    );
  }
});

for (const [mode, expected] of [
  ['append', [1, 1, 2]],
  ['replace', [1]],
]) {
  test(`${mode}: an API that changes back ends there, and an overtaken pull stores nothing`, async (t) => {
    const states = [1, 2, 2, 1];
    const { origin } = await serve(t, () => ({ body: [{ n: states.shift() }] }));
    const { lake, pipeline } = destinationOf({ bronze: { mode } });
    const pulls = [];
    for (const ago of [4, 3, 2, 1])
      pulls.push({ ...(await pull(origin, pipeline, {})), askedAt: Date.now() - ago * 60_000 });
    for (const at of [0, 1, 3, 2, 3]) await ingestFiles({ lake, pipeline }, [pulls[at]], new Report());
    assert.deepEqual(await values(lake, 'SELECT n FROM bronze.t ORDER BY n'), expected);
  });
}
