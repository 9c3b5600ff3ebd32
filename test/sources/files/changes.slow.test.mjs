import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ingestFile } from '../../../dist/src/bronze/files/ingest-file.js';
import { ingestFiles } from '../../../dist/src/bronze/files/ingest-files.js';
import { Report } from '../../../dist/src/lake/report.js';
import { WHOLE_VALUE_BYTES } from '../../../dist/src/shape/limits.js';
import { localFiles } from '../../../dist/src/sources/files/files.js';
import { destinationOf, range, reopened, save, tempFolder, values } from '../../support/lake.mjs';

const numbered = (count, more = {}) => range(0, count).map((n) => ({ n, ...more }));
const ENVELOPE = { bronze: { records: 'records' } };

/** One file that has each of the texts in turn. Each is ingested by two writers at once. */
async function stored(texts, parts = {}, destination = destinationOf(parts), folder = tempFolder()) {
  for (const text of texts) {
    const [file] = localFiles(save(folder, 'a.json', text));
    const lakes = [destination.lake, reopened(destination.lake)];
    await Promise.all(lakes.map((lake) => ingestFile({ ...destination, lake }, file, new Report())));
  }
  return values(reopened(destination.lake), 'SELECT n FROM bronze.t ORDER BY n');
}

for (const [layout, write, parts] of [
  ['an envelope', (records) => JSON.stringify({ count: records.length, records }), ENVELOPE],
  ['a pretty envelope', (records) => JSON.stringify({ records }, null, 2), ENVELOPE],
  ['a pretty array', (records) => JSON.stringify(records, null, 2)],
  ['an array with a record a line', (records) => `[${records.map((one) => JSON.stringify(one)).join(',\n')}\n]`],
  ['JSON Lines', (records) => records.map((one) => `${JSON.stringify(one)}\n`).join('')],
]) {
  test(`${layout} that grows, and is read half written, gives each record once`, async () => {
    const texts = [2, 3, 5].map((count) => write(numbered(count)));
    const cuts = texts.flatMap((text) => ['', text.slice(0, 11), text.slice(0, -2), text]);
    assert.deepEqual(await stored(cuts, parts), range(0, 5));
  });
}

test('a list that outgrows what is parsed whole, and is closed later, gives each record once', async () => {
  const text = (count) => JSON.stringify(numbered(count, { pad: 'x'.repeat(WHOLE_VALUE_BYTES / 10) }));
  assert.deepEqual(await stored([text(3), text(12).slice(0, -9), text(13).slice(0, -1), text(14)]), range(0, 14));
});

test('a kept field may change as the records grow, and makes new rows of the same records', async () => {
  const page = (at, count) => ({ at, records: numbered(count) });
  const parts = { bronze: { records: 'records', keep: { at: 'at' } } };
  assert.deepEqual(await stored([page(1, 1), page(2, 2), page(3, 2)], parts), [0, 0, 1, 1]);
});

test('a file that changes back is stored again, but not after a broken moment', async () => {
  const [a, b] = [[{ n: 1 }], [{ n: 2 }]];
  assert.deepEqual(await stored([a, b, a, '<html>', a, b]), [1, 1, 2, 2]);
});

test('a position with no head goes on', async () => {
  const [destination, folder] = [destinationOf(ENVELOPE), tempFolder()];
  const text = (count) => JSON.stringify({ records: numbered(count) }, null, 2);
  const [file] = localFiles(save(folder, 'a.json', text(2)));
  await ingestFile(destination, { ...file, isAnonymous: true }, new Report());
  assert.deepEqual(await stored([text(2), text(3), text(4)], ENVELOPE, destination, folder), range(0, 4));
});

test('a saved error replaces nothing, unless the pipeline names its fields', async () => {
  const { lake, pipeline } = destinationOf({ bronze: { mode: 'replace' } });
  const run = async (content, using = pipeline) => {
    const report = new Report();
    await ingestFiles({ lake, pipeline: using }, localFiles(save(tempFolder(), 'a.json', content)), report);
    return [...report.failures].join();
  };
  await run(numbered(2, { message: 'hello' }));
  for (const error of [{ message: 'busy' }, { oops: 1 }, { n: 1, error: 'x' }, [{ code: 1 }, { code: 2 }], '"busy"']) {
    assert.match(await run(error), /seems to be an error message.*"optional"/);
  }
  assert.deepEqual(await values(lake, 'SELECT n FROM bronze.t ORDER BY n'), [0, 1]);
  assert.equal(await run([{ n: 7, extra: 1, more: 2 }]), '');
  const meant = destinationOf({ bronze: { mode: 'replace' }, optional: { oops: 'long' } }).pipeline;
  assert.equal(await run({ oops: 1 }, meant), '');
  assert.deepEqual(await values(lake, 'SELECT oops FROM bronze.t'), [1]);
});

test('a position with no head knows which content came last', async () => {
  const [destination, folder] = [destinationOf(), tempFolder()];
  for (const n of [1, 2]) {
    const [file] = localFiles(save(folder, 'a.json', [{ n }]));
    await ingestFile(destination, { ...file, isAnonymous: true }, new Report());
  }
  assert.deepEqual(await stored([[{ n: 2 }], [{ n: 1 }]], {}, destination, folder), [1, 1, 2]);
});
