import assert from 'node:assert/strict';
import { test } from 'node:test';
import { renderPage } from '../../dist/src/monitor/page/page.js';
import { suggestedTypes, typesEntry } from '../../dist/src/monitor/suggested-types.js';
import { troubled, watched } from './watched.mjs';

const kindsOf = ({ findings }) => findings.map(({ kind, table }) => `${kind} ${table ?? ''}`.trim());

const UNMATCHED = {
  drop: [{ silver: { drop: ['snn'] } }, { snn: 1 }],
  rename: [{ silver: { rename: { snn: 'secret' } } }, { snn: 1 }],
  types: [{ silver: { types: { snn: 'string' } } }, { snn: 1 }],
  explode: [{ silver: { explode: { snn: 'item' } } }, { snn: [{ x: 1 }] }],
  pivot: [{ bronze: { pivot: { snn: {} } } }, { snn: [{ name: 'a', value: 1 }] }],
};
for (const [key, [parts, field]] of Object.entries(UNMATCHED)) {
  test(`a name in ${key} that matches nothing is named until its field comes`, async () => {
    const pipeline = watched(parts);
    await pipeline.feed([{ ssn: 1 }]);
    await pipeline.catchUp();
    const status = await pipeline.status();
    assert.deepEqual([status.health, kindsOf(status)], ['attention', ['mistake silver.t']]);
    assert.match(
      status.problems[0],
      /"snn" has matched nothing so far. Did you mean "ssn"\? .*clears when the field comes/,
    );

    for (const record of [field, { ssn: 2 }]) {
      await pipeline.feed([record]);
      assert.deepEqual((await pipeline.status()).problems, []);
    }
  });
}

test('a table that waits for another is not healthy until it is made', async () => {
  const top = { sql: 'FROM gold.base' };
  const pipeline = watched({ gold: { top, other: {} } });
  await pipeline.feed([{ n: 1 }]);
  await pipeline.catchUp();
  await pipeline.catchUp({ rebuild: 'gold.other' });
  const status = await pipeline.status();
  assert.deepEqual([status.health, kindsOf(status)], ['attention', ['waiting gold.top']]);
  assert.match(status.waiting[0], /gold.base/);

  pipeline.change({ gold: { top, base: {} } });
  await pipeline.catchUp();
  assert.equal((await pipeline.status()).health, 'healthy');
});

test('a rebuild shows how far it is, and clears when it ends', async () => {
  const pipeline = watched({});
  for (const n of [1, 2, 3]) await pipeline.feed([{ n }]);
  await pipeline.startRebuild('silver.t');
  assert.match((await pipeline.status()).problems.join(), /^silver.t is being rebuilt, .*: 1 of 3 rows are read/);
  await pipeline.catchUp();
  assert.equal((await pipeline.status()).health, 'healthy');
});

test('the entry that status offers settles the drifting fields when it is pasted', async () => {
  const explode = { lines: 'line' };
  const pipeline = watched({ silver: { explode } });
  await pipeline.feed([{ sale: { amount: 10 }, code: 7, lines: [{ n: 1 }, { n: 2 }] }]);
  await pipeline.feed([{ sale: { amount: '30' }, code: 'a', lines: [{ n: '3' }] }]);
  await pipeline.feed([{ sale: { amount: 2.5 }, code: 'b', lines: [] }]);
  const before = await pipeline.status();
  const counts = before.drifting[0].types.map(({ type, count }) => `${count} ${type}`);
  assert.deepEqual(counts, ['1 long', '1 string', '1 double']);
  assert.deepEqual(before.suggestedTypes, { sale_amount: 'double', code: 'string', line_n: 'long' });

  const [entry] = /"sale_amount": .*/.exec(await pipeline.text());
  pipeline.change({ silver: { explode, types: JSON.parse(`{${entry}}`) } });
  await pipeline.catchUp({ rebuild: true });
  const after = await pipeline.status();
  assert.deepEqual([after.problems, after.suggestedTypes], [[], {}]);
  assert.deepEqual(
    after.drifting.map(({ isSettled }) => isSettled),
    [true, true],
  );
});

test('where a count is not known, the first type is offered', () => {
  const types = [{ type: 'long' }, { type: 'string', count: 1 }];
  assert.equal(typesEntry(suggestedTypes([{ name: 'n', types, isSettled: false }])), '"n": "long"');
});

test('each kind of problem has its own remedy', async () => {
  const pipeline = watched({
    silver: { types: { at: 'timestamp', n: 'long' }, add: { year: 'year(day)' }, expect: { known: 'id > 0' } },
  });
  await pipeline.feed([{ id: 0, at: 'noon', n: 'few', day: 'Monday' }]);
  const { problemValues } = await pipeline.status();
  const remedies = Object.fromEntries(problemValues.map(({ expression, remedy }) => [expression, remedy]));
  assert.match(remedies.at, /"formats"/);
  assert.match(remedies.year, /"formats"/);
  assert.match(remedies.n, /a type that fits/);
  assert.match(remedies.known, /silver.expect/);
});

test('the text, the JSON and the page say the same', async () => {
  const pipeline = await troubled('<i>');
  const whole = await pipeline.whole();
  const [status] = whole.pipelines;
  assert.deepEqual(kindsOf(status), [
    'mistake silver.t',
    'problems silver.t',
    'rebuild gold.totals',
    'problems gold.totals',
    'waiting gold.joined',
    'quarantine',
  ]);
  const markup = renderPage(whole);
  assert.ok(!markup.includes('<i>'));
  const page = markup.replace(/<[^>]*>/g, '').replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
  const text = await pipeline.text();
  const facts = [
    ...status.findings.flatMap((finding) => [finding.text, finding.remedy]),
    ...status.problemValues.flatMap(({ reason, remedy, values }) => [reason, remedy, ...values]),
    '13/01/2026 10:30',
    '5 long, 1 string',
    '"amount": "long"',
  ];
  for (const fact of facts) assert.deepEqual([page.includes(fact), text.includes(fact)], [true, true], fact);
});

test('a field that came late stands before Silt’s own columns, and a sibling beside its field', async () => {
  const pipeline = watched({});
  await pipeline.feed([{ a: 1 }]);
  await pipeline.feed([{ _id: 2, a: 'x' }]);
  const { latest, columns } = await pipeline.status();
  for (const names of [latest.columns, columns.map(({ name }) => name)])
    assert.deepEqual(names.slice(0, 4), ['a', 'a__string', '_id', '_partition']);
});
