import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { unzipSync } from 'fflate';
import { Lake } from '../../../dist/src/lake/lake.js';
import { startAzurite } from '../../../dist/src/local/azurite.js';
import { ROOT, run, workspace } from '../../support/cli.mjs';
import { save, tempFolder, values } from '../../support/lake.mjs';

const skip = (process.platform !== 'linux' || process.arch !== 'x64') && 'the zip runs on Linux x64';

test('the zip, unpacked elsewhere, takes a batch to gold with nothing but its own files', { skip }, async (t) => {
  const space = workspace();
  space.save('own/schema.json', { properties: { n: { type: 'integer' }, at: { timeFormat: 'yyyy' } } });
  space.save('own/p.json', {
    version: 1,
    name: 't',
    source: { eventHub: 't', connection: 'HUB' },
    bronze: { schema: 'schema.json' },
    gold: { g: { where: 'n > 1' } },
  });
  const { stdout } = await space.bare(['package', '--pipeline', 'own/p.json,tolls', '--out', 'app.zip']);
  assert.equal(stdout, 'SILT_PIPELINES=own/p.json,tolls\nSILT_STORAGE=\nHUB=\nTOLLS_HUB=\n');

  const files = unzipSync(readFileSync(join(space.cwd, 'app.zip')));
  const app = tempFolder();
  for (const [path, content] of Object.entries(files)) save(app, path, Buffer.from(content));
  assert.deepEqual(
    Object.keys(files).filter((path) =>
      /^(dist\/src\/(cli|local)|pipelines\/(?!tolls))|node_modules\/(azurite|typescript|commander)\/|-musl|\.map$/.test(
        path,
      ),
    ),
    [],
  );

  const azurite = await startAzurite();
  t.after(() => azurite.stop());
  const env = {
    SILT_STORAGE: azurite.connectionString,
    SILT_PIPELINES: 'own/p.json,tolls',
    HUB: 'Endpoint=sb://localhost',
    TOLLS_HUB: 'Endpoint=sb://localhost',
  };
  const ran = await run(
    process.execPath,
    [join(ROOT, 'test/support/one-batch.cjs'), app, 'events_t', 'catch_up', 'upkeep', 'status'],
    {
      env,
    },
  );
  assert.equal(ran.stderr, '');
  assert.deepEqual(
    JSON.parse(ran.stdout).filter((path) => path.includes('node_modules') && !path.startsWith(app)),
    [],
  );
  const lake = await Lake.open('azure', env);
  assert.deepEqual(
    [await values(lake, 'SELECT n FROM gold.g'), await values(lake, 'SELECT count(*) FROM quarantine.t')],
    [[2], [1]],
  );
  // These load only with an identity, or with Application Insights.
  await run(process.execPath, ['-e', "require('@azure/identity'); require('applicationinsights')"], { cwd: app });
});
