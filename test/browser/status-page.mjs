// The status page in a real browser. `npm run test:browser` runs this; it needs Chromium, so `npm test` does not.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { chromium } from 'playwright-core';
import { renderPage } from '../../dist/src/monitor/page/page.js';
import { joined, troubled } from '../monitor/watched.mjs';
import { workspace } from '../support/cli.mjs';
import { startDev } from '../support/dev.mjs';

const onPath = process.env.PATH.split(delimiter).flatMap((folder) =>
  ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)),
);
const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
assert.ok(executablePath, 'Install Chromium, or set CHROMIUM to its path.');

const HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=2</script>';

async function newPage(t) {
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  const browser = await chromium.launch({ executablePath, args });
  t.after(() => browser.close());
  return browser.newPage();
}

test('the status page, from no data to quarantine, on a desk and on a phone', async (t) => {
  const space = workspace();
  const dev = await startDev(
    t,
    space,
    '--pipeline',
    space.save('p.json', { version: 1, name: 'shop', gold: { all: {} } }),
  );
  const page = await newPage(t);
  const [requests, complaints] = [new Set(), []];
  page.on('request', (request) => requests.add(request.url()));
  page.on('console', (message) => complaints.push(message.text()));

  await page.goto(dev.page);
  assert.match(await page.innerText('main'), /shop\s+waiting[\s\S]*No data yet.*silt send FILE/);

  await dev.send(
    space.save('a.jsonl', `${JSON.stringify({ [HOSTILE]: HOSTILE, long: 'w'.repeat(500) })}\n${HOSTILE}\n`),
  );
  await page.reload();
  assert.deepEqual(await page.locator('.box b').allInnerTexts(), ['2 messages', '1 row', '1 row', '1 row', '1 row']);
  assert.equal(await page.locator('figure rect').count(), 2);
  for (const table of ['Latest rows of silver.shop', 'Quarantine']) {
    assert.ok((await page.getByRole('table', { name: table }).locator('td').allInnerTexts()).includes(HOSTILE), table);
  }
  assert.deepEqual([await page.title(), await page.locator('img, script').count()], ['Silt status', 0]);

  await page.setViewportSize({ width: 360, height: 740 });
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  assert.deepEqual([[...requests], complaints], [[dev.page], []]);
});

test('findings, drift and problems can be read at both widths', async (t) => {
  const odd = HOSTILE + 'w'.repeat(80);
  const pipeline = await troubled(odd);
  const page = await newPage(t);
  // With no headers, so that escaping alone keeps the text from running.
  await page.setContent(renderPage(await pipeline.whole()));

  assert.deepEqual([await page.title(), await page.locator('img, script').count()], ['Silt status', 0]);
  const findings = await page.locator('.findings').innerText();
  assert.ok(findings.includes(`"snn${odd}" has matched nothing`));
  assert.match(findings, /gold.joined waits .*silver.shops/);
  assert.equal(await page.getByRole('progressbar').evaluate((bar) => bar.position), 0.5);
  assert.match(await page.locator('.box.unmade').innerText(), /gold.joined\s+waiting/);
  assert.match(await page.getByRole('table', { name: 'Drifting fields' }).innerText(), /amount[\s\S]*5 long, 1 string/);
  assert.ok((await page.getByRole('table', { name: 'Problems' }).locator('samp').allInnerTexts()).includes(odd));
  await page.locator('pre').click();
  assert.equal(await page.evaluate(() => getSelection().toString().trim()), '"amount": "long"');

  for (const width of [1280, 760, 390]) {
    await page.setViewportSize({ width, height: 800 });
    const tooWide = await page
      .locator('html, .prose')
      .evaluateAll((all) => all.filter((one) => one.scrollWidth > one.clientWidth).map((one) => one.textContent));
    assert.deepEqual(tooWide, [], `at ${width} px`);
  }
  const boxes = await page
    .locator('.box:not(.source)')
    .evaluateAll((all) =>
      all.map((box) => ({ layer: box.textContent.split('.')[0], top: box.getBoundingClientRect().top })),
    );
  const downwards = boxes.sort((a, b) => a.top - b.top).map(({ layer }) => layer);
  assert.deepEqual(downwards, ['quarantine', 'bronze', 'silver', 'gold', 'gold']);
});

test('the graph joins pipelines, and the one that needs attention comes first', async (t) => {
  const lake = await joined();
  await lake.feed(['{broken']);
  const page = await newPage(t);
  await page.setViewportSize({ width: 390, height: 800 });
  await page.setContent(renderPage(await lake.whole()));

  assert.match(await page.locator('h2').first().innerText(), /^t\s+attention/);
  const join = page.locator('.flow li', { hasText: 'reads silver.t, silver.rates' });
  assert.equal(await join.locator('path').count(), 2);
  assert.match(await page.locator('#pipeline-t .box.outside').innerText(), /silver.rates\s+from the pipeline rates/);
  assert.match(await page.innerText('#pipeline-marts .flow'), /gold.middle[\s\S]*full .* ago[\s\S]*median/i);
  assert.match(await page.getByRole('table', { name: 'Some rows of gold.a_total' }).innerText(), /<b>\s+10/);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);
});
