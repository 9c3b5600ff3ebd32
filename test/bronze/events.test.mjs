import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { EnvironmentError } from '../../dist/src/errors.js';
import { Lake } from '../../dist/src/lake/lake.js';
import {
  destinationOf,
  intercepted,
  query,
  range,
  records,
  reopened,
  START,
  send,
  types,
  values,
} from '../support/lake.mjs';

const numbered = (first, end) => [range(first, end).map((n) => ({ n })), { first }];
const stored = (lake) => values(lake, 'SELECT n FROM bronze.t ORDER BY n');

test('nested keys are joined, types inferred, and the position kept', async () => {
  const destination = destinationOf();
  const body =
    '{"a":{"B":true},"id":9007199254740993,"f":1.5,"zip":"06401","at":"2026-06-01T10:00:00+02:00","l":[1.5,18446744073709551617]}';
  await send(destination, [body], { first: 7, partition: '3' });
  const [{ _ingested_at, ...row }] = await query(destination.lake, 'SELECT * FROM bronze.t');
  assert.deepEqual(row, {
    ...{
      a_B: true,
      id: 9007199254740993n,
      f: 1.5,
      zip: '06401',
      at: '2026-06-01T08:00:00Z',
      l: '[1.5,18446744073709551617]',
    },
    ...{ _partition: '3', _sequence: 7, _enqueued_at: '2026-01-05T23:30:00.07Z', _index: 0 },
  });
  assert.ok(Date.parse(_ingested_at) > 0);
  assert.equal((await types(destination.lake, 'bronze.t')).at, 'timestamp');
});

test('a list of one-key objects is merged, and what does not fit stays beside it', async () => {
  const destination = destinationOf({ bronze: { pivot: { columns: {} } } });
  await send(destination, [{ columns: [{ make: 'Ford' }, { n: 1 }, 'stray', { n: 2 }], make: 'own' }]);
  assert.deepEqual(await records(destination.lake, 'bronze.t'), [
    { make: 'Ford', n: 2, make_2: 'own', columns: '["stray",{"n":1}]' },
  ]);
});

test('values past one chunk of rows stay in their rows', async () => {
  const destination = destinationOf();
  const rows = range(0, 5000).map((n) => ({
    n: -n * 2 ** 33,
    ...(n % 7 === 0 && { s: `é${'x'.repeat(n % 30)}` }),
    ...(n > 4200 && { b: n % 2 === 0 }),
  }));
  rows[0].n = 0;
  await send(destination, rows);
  assert.deepEqual(await records(destination.lake, 'bronze.t'), rows);
});

test('every form of body is read', async () => {
  const destination = destinationOf();
  const utf16 = Buffer.from('{"n":5}', 'utf16le');
  const bodies = [
    '[{"n":1},{"n":2}]',
    '{"n":3}\r\n{"n":4}',
    utf16,
    Buffer.from(utf16).swap16(),
    gzipSync('\ufeff{"n":6}'),
    '',
    '[]',
  ];
  assert.equal((await send(destination, bodies)).empty, 2);
  assert.deepEqual(await stored(destination.lake), [1, 2, 3, 4, 5, 5, 6]);
});

test('a broken event is quarantined once, with its bytes, and costs no other', async () => {
  const destination = destinationOf();
  const broken = [
    Buffer.from('{"n":'),
    Buffer.from('{"town":"Z\xfcrich"}', 'latin1'),
    gzipSync('{"n":0}').subarray(0, 12),
    Buffer.from('{"n":"\\ud800"}'),
  ];
  for (const expected of [4, 0])
    assert.equal((await send(destination, [{ n: 1 }, ...broken, { n: 2 }])).quarantined, expected);
  assert.deepEqual(await stored(destination.lake), [1, 2]);
  const rows = await query(destination.lake, 'SELECT body, reason, _sequence FROM quarantine.t ORDER BY _sequence');
  assert.deepEqual(
    rows.map(({ body }) => body),
    broken,
  );
  for (const [i, reason] of [/valid JSON/, /UTF-8/, /gzip/, /surrogate/].entries())
    assert.match(rows[i].reason, reason);
});

test('a bad record in a list keeps its own bytes, and leaves nothing in its neighbours', async () => {
  const destination = destinationOf();
  await send(destination, ['[{"n":1}, { "x": 1.50, "s": "\\udc00" }, {"n":3}]']);
  assert.deepEqual(await records(destination.lake, 'bronze.t'), [{ n: 1 }, { n: 3 }]);
  assert.deepEqual(await query(destination.lake, 'SELECT decode(body) AS body, _index FROM quarantine.t'), [
    { body: '{ "x": 1.50, "s": "\\udc00" }', _index: 1 },
  ]);
});

test('a stop between bronze and quarantine is made good by the redelivery', async () => {
  const destination = destinationOf();
  const failing = intercepted(destination.lake.store, (method, path, proceed) => {
    if (method === 'create' && path.startsWith('quarantine/')) throw new EnvironmentError('down');
    return proceed();
  });
  for (const first of [0, 2])
    await assert.rejects(send({ ...destination, lake: new Lake(failing) }, [{ n: first }, 'bad'], { first }), /down/);
  assert.equal((await send(destination, [{ n: 2 }, 'bad'], { first: 2 })).duplicates, 2);
  assert.deepEqual(await values(destination.lake, 'SELECT _sequence FROM quarantine.t ORDER BY 1'), [1, 3]);
});

test('overlapping batches of several owners store each event once', async () => {
  const destination = destinationOf();
  const spans = [
    [0, 30],
    [10, 50],
    [0, 50],
    [45, 60],
    [20, 25],
  ];
  await Promise.all(
    spans.map((span) => send({ ...destination, lake: reopened(destination.lake) }, ...numbered(...span))),
  );
  assert.deepEqual(await stored(destination.lake), range(0, 60));
});

test('an event twice in one batch is stored once', async () => {
  const destination = destinationOf();
  await send(destination, [{ n: 1 }, { n: 0 }, { n: 1 }], { sequences: [1, 0, 1] });
  assert.deepEqual(await stored(destination.lake), [0, 1]);
});

test('a gap is reported once, and can be filled', async () => {
  const destination = destinationOf();
  await send(destination, ...numbered(0, 3));
  assert.deepEqual((await send(destination, ...numbered(8, 10))).gaps, [{ partition: '0', first: 3, last: 7 }]);
  for (const span of [
    [5, 6],
    [0, 10],
  ])
    assert.deepEqual((await send(destination, ...numbered(...span))).gaps, []);
  assert.deepEqual(await stored(destination.lake), range(0, 10));
});

test('a re-created hub, and another hub, are not taken for redelivery', async () => {
  const destination = destinationOf();
  const nextDay = { start: START + 86_400_000 };
  await send(destination, [{ n: 0 }, { n: 1 }], { hub: 'a' });
  assert.match([...(await send(destination, [{ n: 2 }], nextDay)).notices][0], /re-created/);
  await send(destination, [{ n: 4 }], { ...nextDay, first: 2 });
  await send(destination, [{ n: 2 }, { n: 3 }, { n: 4 }], nextDay);
  await send(destination, [{ n: 0 }, { n: 1 }]);
  await send(destination, [{ n: 5 }], { hub: 'b' });
  assert.deepEqual(await stored(destination.lake), range(0, 6));
});

test('writers that give one field different types both keep their values', async () => {
  const destination = destinationOf();
  const bodies = [{ v: 1 }, { v: 'x' }, { V: true }];
  await Promise.all(
    bodies.map((body, i) => send({ ...destination, lake: reopened(destination.lake) }, [body], { partition: `${i}` })),
  );
  assert.deepEqual((await records(destination.lake, 'bronze.t', '_partition')).map(Object.values), [
    [1],
    ['x'],
    [true],
  ]);
});
