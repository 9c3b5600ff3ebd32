import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Lake } from '../../dist/src/lake/lake.js';
import { findingsOf } from '../support/check.mjs';
import { workspace } from '../support/cli.mjs';
import { feed } from '../support/feed.mjs';
import { intercepted, save, tempFolder } from '../support/lake.mjs';

test('check gives the line and the nearest name, exits 1, and writes nothing', async () => {
  const { bare, save: saveHere, cwd } = workspace();
  const gold = { g: { sql: 'SELECT user FROM silver.t' }, h: { sql: 'FROM silver.tt' } };
  saveHere('p.json', JSON.stringify({ version: 1, name: 't', silver: { drop: ['snn'] }, gold }, null, 2));
  saveHere('s.json', { ssn: 1, userId: 2 });
  const { stdout } = await bare(['check', 's.json', '--pipeline', 'p.json'], { exits: 1 });
  assert.match(stdout, /p\.json:6: silver\.drop: "snn" .* Did you mean "ssn"\?/);
  assert.match(stdout, /p\.json:10: gold\.g: sql.*"user".*"userId"/);
  assert.match(stdout, /p\.json:14: gold\.h\.sql: .*silver\.tt/);
  const json = await bare(['check', 's.json', '--pipeline', 'p.json', '--format', 'json'], { exits: 1 });
  assert.equal(JSON.parse(json.stdout).mistakes.length, 3);
  assert.deepEqual(readdirSync(cwd).sort(), ['p.json', 's.json']);
});

test('with a lake, check says what deploying would do, and a planned rebuild is no mistake', async () => {
  const gold = { same: { select: { a: "case when n>1 then 'A  b' end" } }, text: { where: "s = 'a'" }, gone: {} };
  const { lake } = await feed({ gold }, [
    { n: 1, s: 'a' },
    { n: 2, s: 'A' },
  ]);
  const readOnly = intercepted(lake.store, (method, path, proceed) => {
    assert.doesNotMatch(method, /create|write|upload|move|remove/, path);
    return proceed();
  });
  const next = { same: { select: { a: "CASE WHEN n > 1  THEN 'A  b' END" } }, text: { where: "s = 'A'" }, fresh: {} };
  const { plan, mistakes } = await findingsOf({ gold: next }, [], new Lake(readOnly));
  assert.deepEqual(mistakes, []);
  assert.deepEqual(
    plan.map(({ table, outcome, rows }) => `${table} ${outcome} ${rows}`),
    [
      'silver.t goes on 2',
      'gold.same goes on 2',
      'gold.text needs a rebuild 2',
      'gold.fresh new 2',
      'gold.gone no longer made 2',
    ],
  );
  const slipped = await findingsOf({ gold: { same: { select: { a: 'nn' } } } }, [], lake);
  assert.deepEqual(
    slipped.mistakes.map(({ name }) => name),
    ['nn'],
  );
});

test('package refuses what the file alone shows to be wrong', async () => {
  const { bare, save: saveHere, cwd } = workspace();
  saveHere('p.json', { version: 1, name: 't', silver: { add: { rank: 'row_number() OVER ()', big: 'uper(n)' } } });
  const { stderr } = await bare(['package', '--pipeline', 'p.json', '--out', 'app.zip'], { exits: 1 });
  assert.match(stderr, /OVER.*SQL table/s);
  assert.match(stderr, /no function "uper"\. Did you mean "upper"/);
  assert.ok(!existsSync(join(cwd, 'app.zip')));
});

test('a name in keys that is no table is a mistake, and so is a column there that its table lacks', async () => {
  const sample = save(tempFolder(), 's.json', JSON.stringify({ schema: 'main', table: 'lines', id: 1, line: 1 }));
  const mistakesWith = async (keys) => {
    const gold = { '{table}_now': { changes: { key: 'id', keys } } };
    const { mistakes } = await findingsOf({ split: { by: ['schema', 'table'] }, gold }, [sample]);
    return mistakes.map(({ place, text }) => `${place}: ${text}`).join('\n');
  };
  for (const name of ['lines', 'MAIN.lines', 't_main_lines']) assert.equal(await mistakesWith({ [name]: 'line' }), '');
  assert.match(await mistakesWith({ 'main.lnes': 'line' }), /changes\.keys\.main\.lnes: .*Did you mean "main\.lines"/);
  assert.match(await mistakesWith({ lines: 'lne' }), /changes\.keys\.lines: "lne" .*Did you mean "line"\?$/);
});

test('with a lake, check says that a changed split sends later records to other tables', async () => {
  const { lake } = await feed({ split: { by: ['a', 'b'] } }, [{ a: 'x', b: 'y' }, { b: 'z' }, { n: 1 }]);
  const planWith = async (split) =>
    (await findingsOf({ split }, [], lake)).plan.map(({ table, outcome }) => `${table} ${outcome}`);
  assert.deepEqual(await planWith({ by: ['a', 'b'] }), [
    'silver.t_x_y goes on',
    'silver.t_z goes on',
    'silver.t goes on',
  ]);
  for (const split of [{ by: 'b' }, undefined]) {
    const expected = ['silver.t_x_y no longer made', 'silver.t_z no longer made', 'silver.t goes on'];
    assert.deepEqual(await planWith(split), expected);
  }
});

test('with a lake, check counts a kind’s drifting values among its own records', async () => {
  const bodies = [
    { type: 'a', id: 1 },
    { type: 'a', id: 'x' },
    { type: 'b', id: 2 },
  ];
  const { lake } = await feed({ split: { by: 'type' } }, bodies);
  const { drifting } = await findingsOf({ split: { by: 'type' } }, [], lake);
  assert.deepEqual(
    drifting.map(({ table, types }) => [table, types.map(({ count }) => count)]),
    [['silver.t_a', [1, 1]]],
  );
});
