import assert from 'node:assert/strict';
import { test } from 'node:test';
import { column } from '../../dist/src/delta/columns.js';
import { stage } from '../../dist/src/delta/files/stage.js';
import { withSession } from '../../dist/src/engine/session.js';
import { feed, promotedWarm } from '../support/feed.mjs';
import { destinationOf, records, send, values } from '../support/lake.mjs';

const at = '2026-01-05T10:00:00Z';
const daily = { window: { time: 'at', size: '1d' }, measures: { n: 'count(*)' } };

test('no record, item or pipeline can give a column a working name', async () => {
  const silver = { explode: { items: '' }, add: { _silt_start: '7' } };
  const record = { at, _SILT_time: 5, _silt: { row: 6 }, items: [{ _silt_parent: 8 }] };
  const { lake } = await feed({ silver, gold: { g: daily } }, [record], [{ at }]);
  assert.deepEqual(await values(lake, 'SELECT n FROM gold.g'), [2]);
  assert.deepEqual((await records(lake, 'silver.t'))[0], {
    at,
    __SILT_time: 5,
    __silt_row: 6,
    __silt_parent: 8,
    _items_index: 0,
    __silt_start: 7,
  });
});

test("another engine's column with a working name is read under another", async () => {
  const window = { time: '__silt_time', size: '1d' };
  const destination = destinationOf({ gold: { g: { ...daily, window, from: 'bronze' } } });
  const bronze = destination.lake.table('bronze', 't');
  const columns = [column('_silt_time', 'timestamp'), column('_silt_file_number', 'long')];
  const sql = `SELECT TIMESTAMPTZ '${at}' AS _silt_time, 3::BIGINT AS _silt_file_number`;
  for (const _ of [1, 2]) {
    const adds = await withSession((session) => stage(session, bronze, { sql, columns }));
    await bronze.commit(() => ({ operation: 'WRITE', adds, columns }));
    await promotedWarm(destination);
  }
  assert.deepEqual(await values(destination.lake, 'SELECT n FROM gold.g'), [2]);
  assert.deepEqual(await values(destination.lake, 'SELECT __silt_file_number FROM silver.t'), [3, 3]);
});

test("a name in keep is the kept field's, even if a record or an item has it first", async () => {
  const parts = { bronze: { records: 'rows', keep: { id: 'id', shop: 'shop' } }, silver: { explode: { items: '' } } };
  const rows = [{ id: 7, items: [{ shop: 'item' }] }];
  const { lake } = await feed(parts, [{ rows }], [{ id: 'A', shop: 'north', rows }]);
  const own = { id_2: 7, shop_2: 'item', _items_index: 0 };
  assert.deepEqual(await records(lake, 'silver.t'), [own, { ...own, id: 'A', shop: 'north' }]);
});

test("a run says so if bronze has a kept field's name for another field", async () => {
  const { lake } = await feed({ bronze: { records: 'rows' } }, [{ rows: [{ id: 7 }] }]);
  const destination = destinationOf({ bronze: { records: 'rows', keep: { id: 'id' } } }, lake);
  await send(destination, [{ id: 'A', rows: [{ id: 8 }] }], { first: 1 });
  assert.match([...(await promotedWarm(destination)).notices].join(), /bronze.keep names "id" is "id_2"/);
});
