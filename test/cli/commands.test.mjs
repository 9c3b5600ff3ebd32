import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, recording, run, workspace } from '../support/cli.mjs';
import { values } from '../support/lake.mjs';

test('replay, promote and query', async () => {
  const { silt, save, lake } = workspace();
  const file = save(
    't.jsonl',
    recording([
      '{"id":9007199254740993,"note":"=1+1","n":-2,"at":"2026-01-05T10:00:00.000001Z"}',
      'bad',
      { note: 'a,"b"\nc' },
    ]),
  );
  const { stderr } = await silt(['replay', file, '--bronze-only'], { env: { TZ: 'Asia/Tokyo' } });
  assert.match(stderr, /3 events stored, 1 record quarantined/);
  assert.deepEqual(await lake.tableNames('silver'), []);
  await silt(['promote']);

  const print = async (format) =>
    (await silt(['query', 'select id, note, n, "at" from silver.T order by _sequence;', '--format', format])).stdout;
  assert.equal(
    await print('jsonl'),
    '{"id":9007199254740993,"note":"=1+1","n":-2,"at":"2026-01-05T10:00:00.000001Z"}\n{"id":null,"note":"a,\\"b\\"\\nc","n":null,"at":null}\n',
  );
  assert.equal(
    await print('csv'),
    `id,note,n,at\n9007199254740993,'=1+1,-2,2026-01-05T10:00:00.000001Z\n,"a,""b""\nc",,\n`,
  );
  assert.match(await print('table'), /│ a,"b"\\nc │/);
});

test('a line that is no event is named, and the others are stored', async () => {
  const { silt, save, lake } = workspace();
  const file = save('t.jsonl', `${recording([{ n: 1 }])}{"partitionId":"0","body":"{}"}\n${recording([{ n: 2 }], 1)}`);
  assert.match((await silt(['replay', file], { exits: 1 })).stderr, /line 2: "sequenceNumber"/);
  assert.deepEqual(await values(lake, 'SELECT n FROM silver.t ORDER BY n'), [1, 2]);
});

test('mistakes are named, with the exit code of their kind', async () => {
  const { silt, bare, save, cwd } = workspace();
  const file = save('t.jsonl', recording([{ n: 1 }]));
  const typo = save('typo.json', {
    version: 1,
    name: 't',
    gold: { g: { partitonBy: [], from: 'sliver' } },
    source: { eventHub: 'h', connection: 'Key=hunter2' },
  });
  for (const [args, exits, message] of [
    [['replay', file, '--pipeline', 'tols'], 2, /Did you mean "tolls"/],
    [
      ['replay', file, '--pipeline', typo],
      2,
      /^(?!.*hunter2).*typo\.json.*at gold\.g: "partitonBy".*"partitionBy".*at gold\.g\.from: .*"silver"/s,
    ],
    [['replay', file, '--pipeline', save('cut.json', '{\n"a":1,\n}')], 2, /cut\.json, line 3/],
    [['replay', file, '--batch-size', '0'], 2, /whole number/],
    [['replay', file, '--table', '../out'], 2, /cannot be a table's name/],
    [['replay', 'absent.jsonl'], 1, /absent\.jsonl/],
    [['query', 'select 1'], 1, /no lake at/],
  ]) {
    assert.match((await silt(args, { exits })).stderr, message);
  }
  assert.equal(existsSync(join(cwd, 'lake')), false);
  await silt(['replay', file]);
  for (const [sql, message] of [
    ['select * from silver.tt', /Did you mean "silver\.t"/],
    ['selec 1', /syntax error/],
    ['drop view silver.t', /only reads/],
    ['select nope from silver.t', /nope/],
  ]) {
    assert.match((await silt(['query', sql], { exits: 1 })).stderr, message);
  }
  assert.match(
    (await bare(['promote', '--lake', 'azure'], { exits: 2, env: { SILT_STORAGE: '' } })).stderr,
    /SILT_STORAGE/,
  );
  assert.match((await bare(['replay', '--help'])).stdout, /--batch-size/);
});

test("npm start takes the user's own records", async () => {
  const file = workspace().save('My Towns.json', [{ town: 'Zürich' }, { town: '東京' }]);
  const { stdout } = await run(process.execPath, [join(ROOT, 'dist/src/cli/main.js'), 'demo', file], {
    cwd: workspace().cwd,
  });
  assert.match(stdout, /Zürich.*東京.*silver\.My_Towns +│ +2 │/s);
});
