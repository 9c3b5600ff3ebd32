import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { check } from '../../support/arbitraries.mjs';
import { workspace } from '../../support/cli.mjs';
import { destinationOf, filesFetched, query, range, send, types, values } from '../../support/lake.mjs';
import { assertSameRows, deliver, groupBy, promoted, schedules } from '../../support/schedules.mjs';

const SAME = '__debezium_unavailable_value';
const changes = {
  key: ['a', 'b'],
  order: 'lsn',
  row: 'after',
  deletedRow: 'before',
  unchanged: [SAME],
  operation: { column: 'op', upsert: [2], delete: [1], ignore: [3] },
};
const both = (definition) => ({
  gold: { now: { changes: definition }, past: { changes: { ...definition, history: true } } },
});

const logs = fc.array(
  fc.record({
    a: fc.nat(2),
    b: fc.constantFrom('x', 'y'),
    op: fc.constantFrom(2, 2, 2, 1, 3),
    same: fc.boolean(),
    shift: fc.constantFrom(0, 0, 0, -3, -9),
  }),
  { minLength: 1, maxLength: 24, size: 'max' },
);

function expectedHistory(log) {
  return [
    ...groupBy(
      log.filter(({ op }) => op !== 3),
      ({ a, b }) => a + b,
    ).values(),
  ].flatMap((ofKey) => {
    let text = null;
    return ofKey
      .toSorted((x, y) => x.place - y.place)
      .flatMap(({ a, b, op, same, id, place }, index, sorted) => {
        text = op === 1 ? null : same ? text : `t${id}`;
        const next = sorted[index + 1];
        return op === 1
          ? []
          : [{ a, b, id, text, valid_from: place, valid_to: next?.place ?? null, is_current: !next }];
      });
  });
}

for (const order of ['lsn', undefined]) {
  test(`current and history equal a calculation over all changes, in the order of ${order ?? 'arrival'}`, async () => {
    const property = fc.asyncProperty(logs, schedules, async (drawn, schedule) => {
      const log = [{ a: 0, b: 'x', op: 2, shift: 0 }, ...drawn].map((change, id) => ({
        ...change,
        id,
        place: order ? id + change.shift : id,
      }));
      const bodies = log.map(({ a, b, op, same, id, place }) => ({
        op,
        lsn: place,
        ...(op === 1 ? { before: { a, b } } : { after: { a, b, id, text: same ? SAME : `t${id}` } }),
      }));
      const lake = await deliver(both({ ...changes, order }), bodies, schedule);
      const history = expectedHistory(log);
      const place = (name) => `${order ? name : `(epoch_ms(${name}) % 60000) // 10`} AS ${name}`;
      assertSameRows(
        await query(
          lake,
          `SELECT a, b, id, text, ${place('valid_from')}, ${place('valid_to')}, is_current FROM gold.past`,
        ),
        history,
      );
      assertSameRows(
        await query(lake, 'SELECT a, b, id, text FROM gold.now'),
        history.filter(({ is_current }) => is_current).map(({ a, b, id, text }) => ({ a, b, id, text })),
      );
    });
    await check(property, 4);
  });
}

async function stepwise(parts, ...batches) {
  const destination = destinationOf(parts);
  let first = 0;
  const notices = [];
  for (const batch of batches) {
    await send(destination, batch, { first });
    first += batch.length;
    notices.push(...(await promoted(destination)).notices);
  }
  return { lake: destination.lake, notices: notices.join('\n') };
}

test('a change that is sent again counts once, and one with no order follows what came before', async () => {
  const [first, second] = [1, 2].map((lsn) => ({ k: 7, lsn, v: `v${lsn}` }));
  const { lake } = await stepwise(both({ key: 'k', order: 'lsn' }), [first, second], [first], [{ k: '7', v: 'v3' }]);
  assert.deepEqual(await values(lake, 'SELECT v FROM gold.past ORDER BY is_current, valid_from'), ['v1', 'v2', 'v3']);
  assert.deepEqual(await values(lake, 'SELECT v FROM gold.now'), ['v3']);
});

test('changes with no key, or an unknown operation, are problems', async () => {
  const parts = both({ key: 'k', operation: { column: 'op', upsert: ['u'], delete: ['d'] } });
  const { lake } = await stepwise(parts, [{ k: 1, op: 'u' }, { op: 'u' }, { k: 1, op: 'truncate' }]);
  assert.deepEqual(await query(lake, 'SELECT _sequence, expression, value FROM gold.now_problems ORDER BY 1'), [
    { _sequence: 1, expression: 'key', value: null },
    { _sequence: 2, expression: 'operation', value: 'truncate' },
  ]);
  assert.deepEqual(await values(lake, 'SELECT k FROM gold.now'), [1]);
});

test('Debezium’s envelope is unwrapped, with decimals exact and tombstones skipped', async () => {
  const decimal = { field: 'price', name: 'org.apache.kafka.connect.data.Decimal', parameters: { scale: '2' } };
  const schema = {
    fields: [{ field: 'after', fields: [decimal, { field: 'ratio', name: 'io.debezium.data.VariableScaleDecimal' }] }],
  };
  const change = (op, lsn, after) => ({ schema, payload: { op, source: { lsn }, after } });
  const { lake } = await stepwise(
    'debezium',
    [{ op: 'd', source: { lsn: 9 }, before: { id: 3 } }, 'null', '', { schema: null, payload: null }],
    [
      change('r', 1, { id: 1, price: '/y4=', ratio: { scale: 1, value: 'Dw==' } }),
      change('r', 1, { id: 2, price: 'AQAAAAAAAAAB' }),
    ],
    [change('c', 5, { id: 3, price: 'AA==' }), change('c', 6, { id: 4, price: 'not base64' })],
  );
  assert.deepEqual(await types(lake, 'gold.debezium_current'), {
    id: 'long',
    price: 'decimal(38,2)',
    ratio: 'decimal(38,1)',
  });
  assert.deepEqual(
    await query(
      lake,
      'SELECT id, price::VARCHAR AS price, ratio::DOUBLE AS ratio FROM gold.debezium_current ORDER BY id',
    ),
    [
      { id: 1, price: '-2.10', ratio: 1.5 },
      { id: 2, price: '184467440737095516.17', ratio: null },
    ],
  );
  assert.match((await values(lake, 'SELECT reason FROM quarantine.debezium')).join(), /^after.price is a decimal/);
});

test('a file without the key column reaches silver, and says why it has no gold', async () => {
  const { silt, save, lake } = workspace();
  const file = save('notes.json', {
    data: { items: [{ changes: [{ __$operation: 2, data: [{ columnName: 'Id', value: 1 }] }] }] },
  });
  assert.match(
    (await silt(['ingest', file, '--pipeline', 'cdc'])).stderr,
    /gold.notes_current waits for the column "PKID"/,
  );
  assert.deepEqual([await values(lake, 'SELECT Id FROM silver.notes'), await lake.tableNames('gold')], [[1], []]);
});

test('a change in order reads no earlier change, and no file of other keys', async () => {
  const destination = destinationOf({ gold: { now: { changes: { key: 'k', order: 'lsn' } } } });
  for (const first of range(0, 5)) {
    await send(destination, [{ k: first, lsn: first }], { first });
    await promoted(destination);
  }
  await send(destination, [{ k: 2, lsn: 5 }], { first: 5 });
  const fetched = await filesFetched(destination.lake, (lake) => promoted({ ...destination, lake }));
  assert.deepEqual(
    [...fetched].map((path) => path.split('/')[0]),
    ['bronze', 'silver', 'gold'],
  );
});
