import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, workspace } from '../../support/cli.mjs';
import { records } from '../../support/lake.mjs';

const SAMPLE = join(ROOT, 'pipelines/samples/readings.json');

for (const flags of [[], ['--schema']]) {
  test(`init ${flags} finds the records, pairs and times, and its pipeline works unedited`, async () => {
    const { bare, silt, save, lake } = workspace();
    const pipeline = save('p.json', (await bare(['init', SAMPLE, ...flags])).stdout);
    await silt(['ingest', SAMPLE, '--pipeline', pipeline]);
    const [, { sensor, temp, ...rest }] = await records(lake, 'silver.readings', '_index');
    assert.deepEqual([sensor, temp], ['south', 21.5]);
    assert.ok(Object.values(rest).includes('2026-01-05T10:02:00Z'), JSON.stringify(rest));
  });
}

test('preview shows types, what is left out and what would be quarantined, and writes nothing', async () => {
  const { bare, save, cwd } = workspace();
  const { stdout } = await bare([
    'preview',
    save('a.jsonl', '{"page":1,"hits":[{"n":1.5}]}\n{oops\n'),
    '--records',
    'hits',
  ]);
  for (const expected of [
    /n +│ double │ 1\.5/,
    /leaves out fields around "hits": page/,
    /1 record would be quarantined/,
  ])
    assert.match(stdout, expected);
  assert.deepEqual(readdirSync(cwd), ['a.jsonl']);
});
