import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { ingestEvents } from '../../dist/src/bronze/events/ingest-events.js';
import { ingestFiles } from '../../dist/src/bronze/files/ingest-files.js';
import { mergeFiles } from '../../dist/src/delta/maintenance/compact.js';
import { TableError } from '../../dist/src/errors.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { Report } from '../../dist/src/lake/report.js';
import { diagnose } from '../../dist/src/monitor/health.js';
import { runOf } from '../../dist/src/monitor/run.js';
import { readStatus } from '../../dist/src/monitor/status.js';
import { promote } from '../../dist/src/promote/promote.js';
import { localFiles } from '../../dist/src/sources/files/files.js';
import { maintain } from '../../dist/src/upkeep/upkeep.js';
import { check } from '../support/arbitraries.mjs';
import { feed, promotedWarm } from '../support/feed.mjs';
import {
  batchOf,
  destinationOf,
  intercepted,
  range,
  records,
  reopened,
  save,
  send,
  snapshotOf,
  tempFolder,
  types,
  values,
} from '../support/lake.mjs';

const split = { by: 'type' };
const COUNTS = { '{table}_n': { window: { time: '_enqueued_at', size: '1d' }, measures: { n: 'count(*)' } } };

test('a kind’s table is what its records alone would give', async () => {
  const value = fc.constantFrom(1, 2.5, '7', 'x', true, '2026-01-05T11:00:00+01:00', [1], { b: 1 });
  const record = fc.tuple(
    fc.constantFrom('p', 'q'),
    fc.uniqueArray(fc.constantFrom('a', 'A', 'a_b'), { maxLength: 1 }),
    value,
    value,
  );
  const property = fc.asyncProperty(
    fc.array(fc.array(record, { minLength: 1, maxLength: 4 }), { minLength: 1, maxLength: 3 }),
    async (drawn) => {
      const batches = drawn.map((batch) =>
        batch.map(([type, keys, ...own]) => ({ type, ...Object.fromEntries(keys.map((key, i) => [key, own[i]])) })),
      );
      const { lake } = await feed({ split }, ...batches);
      for (const type of new Set(batches.flat().map((body) => body.type))) {
        const own = batches
          .map((batch) => batch.filter((body) => body.type === type))
          .filter(({ length }) => length > 0);
        const alone = (await feed({}, ...own)).lake;
        assert.deepEqual(await types(lake, `silver.t_${type}`), await types(alone, 'silver.t'));
        assert.deepEqual(await records(lake, `silver.t_${type}`), await records(alone, 'silver.t'));
      }
    },
  );
  await check(property, 6);
});

test('missing parts are skipped, and no two values or tables share a name', async () => {
  const destination = destinationOf({
    split: { by: ['a', 'b.c'] },
    gold: { ...COUNTS, '{table}': { select: { a: 'a' } } },
  });
  const other = destinationOf({ name: 't_taken' }, destination.lake);
  await send(other, [{ n: 1 }]);
  const bodies = [
    { a: 'X', b: { c: 'y' } },
    { a: 'x' },
    { b: { c: 'x' } },
    { a: 'X' },
    { a: 'x_n' },
    { a: 'n' },
    { a: 'problems' },
    { a: 'taken' },
    { a: '../..' },
    { a: '名'.repeat(300) },
    { a: 7 },
  ];
  await send(destination, [...bodies, { a: '7' }, { a: '' }, { z: 1 }]);
  await promotedWarm(destination);
  const names = await destination.lake.tableNames('silver');
  const plain = names.filter((name) => !/_[0-9a-f]{6}$/.test(name));
  assert.deepEqual([names.length, plain.sort()], [bodies.length + 1, ['t', 't_7', 't______', 't_x', 't_x_y']]);
  assert.equal((await destination.lake.tableNames('gold')).length, 2 * names.length);
  assert.deepEqual(await values(destination.lake, 'SELECT n FROM gold.t_7_n UNION ALL SELECT n FROM gold.t_n'), [2, 2]);
});

test('records past the limit stay in the pipeline’s own table, and a higher limit makes room', async () => {
  const { lake, notices } = await feed(
    { split: { ...split, limit: 2 } },
    [{ type: 'a' }],
    [{ type: 'b' }, { type: 'c' }, { type: 'a' }],
  );
  assert.deepEqual(
    [await lake.tableNames('silver'), await values(lake, 'SELECT type FROM silver.t')],
    [['t', 't_a', 't_b'], ['c']],
  );
  assert.equal(notices, '');
  assert.match(
    [
      ...(await send(destinationOf({ split: { ...split, limit: 2 } }, lake), [{ type: 'd' }], { first: 9 })).notices,
    ].join(),
    /split\.limit/,
  );
  const raised = destinationOf({ split }, lake);
  await send(raised, [{ type: 'c' }], { first: 10 });
  await promotedWarm(raised);
  assert.deepEqual(await values(lake, 'SELECT _sequence FROM silver.t_c'), [10]);
});

test('a batch is one commit, and touches no table of another kind', async () => {
  const { lake: first, pipeline } = await feed(
    { split, gold: COUNTS },
    range(0, 6).map((n) => ({ type: `k${n}` })),
  );
  const calls = [];
  const lake = new Lake(
    intercepted(first.store, (method, path, proceed) => calls.push(`${method} ${path}`) && proceed()),
  );
  const destination = { lake, pipeline, table: 't' };
  await promotedWarm(destination);
  assert.deepEqual(
    calls.filter((call) => /^(create|write|upload)/.test(call)),
    [],
  );
  calls.length = 0;
  await send(destination, [{ type: 'k0' }, { type: 'k1' }], { first: 6 });
  await promotedWarm(destination);
  assert.deepEqual(
    calls.filter((call) => /t_k[2-5]/.test(call)),
    [],
  );
  assert.equal(calls.filter((call) => call.startsWith('create bronze/t/_delta_log')).length, 1);
});

test('a rare kind holds back no upkeep, and goes on when the commits since its last are gone', async () => {
  const { lake: first, pipeline } = await feed(
    { split },
    [{ type: 'rare', n: 0 }],
    ...range(1, 4).map((n) => [{ type: 'often', N: `${n}` }]),
  );
  const later = Date.now() + 60 * 86_400_000;
  const lake = new Lake(first.store, { ...first.clock, now: () => later });
  const report = new Report();
  for (const _ of range(0, 2)) await maintain(lake, report);
  assert.deepEqual(
    [[...report.failures, ...report.notices], await reopened(lake).table('bronze', 't').readCommit(1)],
    [[], undefined],
  );
  assert.equal((await snapshotOf(lake, 'bronze.t')).files.size, 2);
  const destination = { lake: reopened(lake), pipeline, table: 't' };
  await send(
    destination,
    [
      { type: 'rare', n: 4 },
      { type: 'often', N: '5' },
    ],
    { first: 4 },
  );
  for (const rebuild of [false, true]) {
    await promotedWarm(destination, { rebuild });
    assert.deepEqual(await values(destination.lake, 'SELECT n FROM silver.t_rare ORDER BY 1'), [0, 4]);
    assert.deepEqual(await values(destination.lake, 'SELECT N FROM silver.t_often ORDER BY 1'), ['1', '2', '3', '5']);
  }
});

test('kinds stay apart after another engine has merged their files', async () => {
  const destination = await feed({ split }, [{ type: 'a', v: 1 }, { type: 'b', V: 'x' }, { v: true }]);
  const { lake } = destination;
  await send(destination, [{ type: 'a', v: 2 }], { first: 3 });
  const bronze = lake.table('bronze', 't');
  const version = (await bronze.refresh()).freeze();
  const adds = (await mergeFiles(bronze, version, version.files)).map((file) => ({ ...file, tags: undefined }));
  await bronze.commit(() => ({ operation: 'OPTIMIZE', adds, removes: version.files }));
  for (const rebuild of [false, true]) {
    await promotedWarm(destination, { rebuild });
    assert.deepEqual(await records(lake, 'silver.t_a'), [
      { type: 'a', v: 1 },
      { type: 'a', v: 2 },
    ]);
    assert.deepEqual(
      [await records(lake, 'silver.t_b'), await records(lake, 'silver.t')],
      [[{ type: 'b', V: 'x' }], [{ v: true }]],
    );
  }
});

test('rows from before a split stay where they are, and so do those after it is taken away', async () => {
  const { lake } = await feed({}, [{ type: 'a', n: 0 }]);
  const notices = [];
  for (const [n, parts] of [{ split }, {}].entries()) {
    const destination = destinationOf(parts, lake);
    notices.push(...(await send(destination, [{ type: 'a', n: n + 1, [`new${n}`]: 1 }], { first: n + 1 })).notices);
    await promotedWarm(destination);
  }
  assert.deepEqual(await records(lake, 'silver.t'), [
    { type: 'a', n: 0 },
    { type: 'a', n: 2, new1: 1 },
  ]);
  assert.deepEqual(await records(lake, 'silver.t_a'), [{ type: 'a', n: 1, new0: 1 }]);
  assert.match(notices.join(), /from before it was split.*stay in silver\.t/);
});

test('a name that only some kinds have is no mistake, and one that none has is', async () => {
  const silver = { types: { total: 'double' }, drop: ['ssn', 'snn'], add: { twice: 'total * 2' } };
  const destination = destinationOf({ split, silver });
  await send(destination, [
    { type: 'order', total: 2 },
    { type: 'user', ssn: 1 },
  ]);
  const { pipelineFindings: remarks } = await promotedWarm(destination);
  assert.deepEqual([...new Set([...remarks.values()].map(({ name: word }) => word))], ['snn']);
  assert.deepEqual(await records(destination.lake, 'silver.t_order'), [{ type: 'order', total: 2, twice: 4 }]);
  assert.deepEqual(
    Object.keys(await types(destination.lake, 'silver.t_user')).filter((name) => name[0] !== '_'),
    ['type', 'twice'],
  );
});

test('a file that replaces the table empties the kinds that it lacks', async () => {
  const destination = destinationOf({ split, bronze: { mode: 'replace' } });
  for (const content of [
    [{ type: 'a' }, { type: 'b' }],
    [
      { type: 'b', n: 1 },
      { type: 'b', n: 2 },
    ],
  ]) {
    const inputs = await localFiles(save(tempFolder(), 'all.json', content));
    await ingestFiles(destination, inputs, new Report());
    await promotedWarm(destination);
  }
  const { lake } = destination;
  assert.deepEqual(
    [await records(lake, 'silver.t_a', '_index'), await records(lake, 'silver.t_b', '_index')],
    [[], [1, 2].map((n) => ({ type: 'b', n }))],
  );
});

test('another pipeline cannot take a kind’s table', async () => {
  const { lake } = await feed({ split }, [{ type: 'a' }]);
  const other = destinationOf({ name: 't_a' }, lake);
  await send(other, [{ n: 1 }]);
  assert.match([...(await promote(other, { rebuild: true })).failures].join(), /silver\.t_a holds another kind/);
  assert.deepEqual(await records(lake, 'silver.t_a'), [{ type: 'a' }]);
});

test('status counts no commit of another kind as a backlog, and names the limit', async () => {
  const { lake, pipeline } = await feed(
    { split: { ...split, limit: 2 } },
    [{ type: 'a', v: 1 }],
    [{ Type: 'b', v: 'x' }],
  );
  const statusOf = async () => (await readStatus(lake, { history: async () => undefined }, [pipeline])).pipelines[0];
  const { health, tables, drifting } = await statusOf();
  assert.deepEqual(
    [health, drifting, tables.map(({ name, behind }) => `${name} ${behind ?? 0}`)],
    ['healthy', [], ['bronze.t 0', 'silver.t_a 0', 'silver.t_b 0']],
  );
  await send({ lake, pipeline, table: 't' }, [{ type: 'c' }], { first: 2 });
  assert.match((await statusOf()).problems.join(), /split\.limit.*stay in silver\.t/);
});

test('a `by` that matches nothing is named, and a gold table must be one for each kind', async () => {
  const destination = destinationOf({ split: { by: 'typ' } });
  await send(destination, [{ type: 'a' }]);
  assert.match([...(await promotedWarm(destination)).pipelineFindings.keys()].join(), /split\.by: "typ".*"type"/);
  assert.throws(() => destinationOf({ split, gold: { all: {} } }), /Put \{table\} in that name/);
});

test('a property in another case gives the same kind, whatever else is in its batch', async () => {
  const carried = ['Msg-Type', 'msg-type', 'MSG_TYPE'].map((name) => ({ properties: { [name]: 'order' } }));
  const destination = destinationOf({ split: { by: '_property_Msg_Type' } });
  await ingestEvents(destination, { ...batchOf([{ n: 0 }, { n: 1 }, { n: 2 }]), carried });
  await ingestEvents(destination, { ...batchOf([{ n: 3 }], { first: 3 }), carried: [carried[1]] });
  await promotedWarm(destination);
  assert.deepEqual(await values(destination.lake, 'SELECT n FROM silver.t_order ORDER BY n'), [0, 1, 2, 3]);
});

test('a field that only another kind’s items have is null', async () => {
  const parts = { split, silver: { explode: { lines: 'line' } }, gold: { '{table}_q': { select: { q: 'line_q' } } } };
  const { lake } = await feed(parts, [
    { type: 'b', lines: [{ r: 1 }] },
    { type: 'a', lines: [{ q: 1 }] },
  ]);
  assert.deepEqual(await values(lake, 'SELECT q FROM gold.t_a_q UNION ALL SELECT q FROM gold.t_b_q'), [1, null]);
});

test('a run names an entry of keys that matches no kind', async () => {
  const destination = destinationOf({
    split,
    gold: { '{table}_now': { changes: { key: 'id', keys: { prats: 'sku' } } } },
  });
  await send(destination, [{ type: 'parts', id: 1, sku: 2 }]);
  const run = runOf({ pipeline: 't', stage: 'promote' }, 0, 0, await promotedWarm(destination));
  const { health, problems } = diagnose({ tables: [], gaps: [], quarantine: [] }, [run], 0);
  assert.equal(health, 'attention');
  assert.match(problems.join(), /"prats".*"parts"/);
});

test('a kind whose table failed is tried again, whatever the failure says', async () => {
  const { lake: first, pipeline } = await feed({ split }, [{ type: 'a' }]);
  let isBroken = true;
  const refuse = (method, path, proceed) => {
    if (isBroken && method === 'create' && path.startsWith('silver/t_a/')) throw new TableError('Refused.');
    return proceed();
  };
  const destination = { lake: new Lake(intercepted(first.store, refuse)), pipeline, table: 't' };
  await send(destination, [{ type: 'a' }], { first: 1 });
  assert.deepEqual([...(await promote(destination)).failures], ['Refused.']);
  isBroken = false;
  await promotedWarm(destination);
  assert.deepEqual(await values(first, 'SELECT count(*) FROM silver.t_a'), [2]);
});

test('an unreadable bronze table is reported as a failure of its promotion', async () => {
  const { lake, pipeline } = await feed({ split }, [{ type: 'a' }]);
  await lake.store.write('bronze/t/_delta_log/00000000000000000000.json', Buffer.from('{broken'));
  const { failures } = await promote({ lake: reopened(lake), pipeline, table: 't' });
  assert.match([...failures].join(), /bronze.t/);
});
