import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ingestFile } from '../../../dist/src/bronze/files/ingest-file.js';
import { redrive } from '../../../dist/src/bronze/quarantine/redrive.js';
import { Report } from '../../../dist/src/lake/report.js';
import { localFiles } from '../../../dist/src/sources/files/files.js';
import { promotedWarm } from '../../support/feed.mjs';
import { destinationOf, query, save, tempFolder, values } from '../../support/lake.mjs';

test("a file's redriven record is as late after a rebuild as it was before", async () => {
  const window = { time: 'at', size: '1h', watermark: '1m', late: 'divert' };
  const gold = { g: { window, measures: { n: 'count(*)' } }, current: { changes: { key: 'id' } } };
  const strict = destinationOf({ bronze: { schema: { required: ['ok'] } }, gold });
  const { lake } = strict;
  for (const body of [
    { id: 1, at: '2020-01-05T10:00:00Z' },
    { id: 2, at: '2020-01-05T12:00:00Z', ok: true },
  ]) {
    const [file] = localFiles(save(tempFolder(), `${body.id}.json`, body));
    await ingestFile(strict, file, new Report());
    await promotedWarm(strict);
  }
  const lenient = destinationOf({ gold }, lake);
  await redrive(lenient);
  for (const options of [undefined, { rebuild: true }]) {
    await promotedWarm(lenient, options);
    assert.deepEqual(await values(lake, 'SELECT id FROM gold.g_late'), [1]);
    assert.deepEqual(await values(lake, 'SELECT n FROM gold.g'), [1]);
    assert.equal((await query(lake, 'FROM gold.current')).length, 2);
  }
});
