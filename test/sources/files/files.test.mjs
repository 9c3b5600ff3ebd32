import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { ingestFile } from '../../../dist/src/bronze/files/ingest-file.js';
import { PART_BYTES } from '../../../dist/src/bronze/write.js';
import { Report } from '../../../dist/src/lake/report.js';
import { localFiles } from '../../../dist/src/sources/files/files.js';
import { workspace } from '../../support/cli.mjs';
import {
  destinationOf,
  jsonLinesIn,
  query,
  range,
  records,
  reopened,
  save,
  send,
  tempFolder,
  values,
} from '../../support/lake.mjs';

const ingest = (destination, path, options) => ingestFile(destination, localFiles(path)[0], new Report(), options);

test('a folder gives a table for each file, and a bad file stops no other', async () => {
  const { silt, save, lake } = workspace();
  save('in/a.JSON', Buffer.from('\uFEFF[{"n":1}]', 'utf16le'));
  save('in/b.json', '<html>');
  save('in/deeper/c d.ndjson.gz', gzipSync('{"n":2}\n{"n":3}\n'));
  save('in/notes.txt', 'not data');
  assert.match((await silt(['ingest', 'in'], { exits: 1 })).stderr, /b\.json gave no rows/);
  assert.deepEqual(await lake.tableNames('silver'), ['a', 'c_d']);
  assert.deepEqual(
    await values(lake, 'SELECT n FROM silver.a UNION ALL FROM (SELECT n FROM silver.c_d) ORDER BY n'),
    [1, 2, 3],
  );
  assert.deepEqual(await values(lake, 'SELECT decode(body) FROM quarantine.b'), ['<html>']);
});

test('the same file is skipped, a grown one adds its new lines, and a changed one is new', async () => {
  const [destination, folder] = [destinationOf(), tempFolder()];
  const statuses = [];
  for (const text of ['{"n":1}\n{"n"', '{"n":1}\n{"n"', '{"n":1}\n{"n":2}\n{"n":3}', '{"n":4}']) {
    statuses.push((await ingest(destination, save(folder, 'a.jsonl', text))).status);
  }
  assert.deepEqual(statuses, ['stored', 'skipped', 'stored', 'stored']);
  assert.deepEqual(await values(destination.lake, 'SELECT n FROM bronze.t ORDER BY n'), [1, 2, 3, 4]);
});

test('a large array that was interrupted goes on without duplicates', async () => {
  const count = 2500;
  const path = save(
    tempFolder(),
    'a.json',
    range(0, count).map((n) => ({ n, pad: 'x'.repeat(PART_BYTES / 1000) })),
  );
  const destination = destinationOf();
  await assert.rejects(ingest(destination, path, { onProgress: () => assert.fail('killed') }), /killed/);
  const [part] = await values(destination.lake, 'SELECT count(*) FROM bronze.t');
  assert.ok(part > 0 && part < count);
  await Promise.all([0, 1].map(() => ingest({ ...destination, lake: reopened(destination.lake) }, path)));
  assert.deepEqual(
    await values(destination.lake, 'SELECT n FROM bronze.t WHERE n = _index ORDER BY n'),
    range(0, count),
  );
});

test('each run replaces the last in every layer, and a broken file replaces nothing', async () => {
  const { silt, save, lake } = workspace();
  const sale = (id, day) => ({ id, daterecorded: `${day}T00:00:00.000` });
  await silt(['ingest', save('a.json', [sale(1, '2021-04-14'), sale(2, '2021-04-15')]), '--pipeline', 'real_estate']);
  await silt(['ingest', save('a.json', [sale(3, '2021-04-15'), { id: 4 }]), '--pipeline', 'real_estate']);
  await silt(['ingest', save('a.json', '[{"id":5},{"id"'), '--pipeline', 'real_estate'], { exits: 1 });
  assert.deepEqual(await query(lake, 'SELECT id, date_partition AS day FROM gold.real_estate ORDER BY id'), [
    { id: 3, day: '2021-04-15' },
    { id: 4, day: null },
  ]);
  const ids = async (folder) => (await jsonLinesIn(lake, folder)).map((line) => JSON.parse(line).id);
  assert.deepEqual(
    [await ids('silver/real_estate'), await ids('silver/real_estate/daterecorded=2021-04-15')],
    [[3, 4], [3]],
  );
});

test('past a limit, the refusal names it and the bytes are kept', async () => {
  const destination = destinationOf();
  const [deep, bomb] = [
    Buffer.from(`${'{"a":'.repeat(5000)}1${'}'.repeat(5000)}`),
    gzipSync(Buffer.alloc(65 << 20, ' ')),
  ];
  await send(destination, [deep, bomb, { n: 1 }]);
  const kept = await query(destination.lake, 'SELECT body, reason FROM quarantine.t ORDER BY _sequence');
  assert.deepEqual(
    kept.map(({ body, reason }) => [body, /limit of (\d+ \w+)/.exec(reason)[1]]),
    [
      [deep, '256 levels'],
      [bomb, '64 MB'],
    ],
  );
  assert.deepEqual(await records(destination.lake, 'bronze.t'), [{ n: 1 }]);
});
