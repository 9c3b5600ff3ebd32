import assert from 'node:assert/strict';
import { test } from 'node:test';
import { REFRESH_PROPERTY } from '../../../dist/src/follow/refresh-mode.js';
import { REPLACED_AT } from '../../../dist/src/lake/replace.js';
import { promote } from '../../../dist/src/promote/promote.js';
import {
  arrayOf,
  ForeignTable,
  field,
  inlineVector,
  mapOf,
  mapped,
  metadataOf,
  protocolWith,
  removal,
  struct,
  withVector,
} from '../../support/foreign-table.mjs';
import { destinationOf, query, send, snapshotOf, tempLake } from '../../support/lake.mjs';

const COLUMNS = [
  field('id', 'integer'),
  field(
    'address',
    struct(field('town', 'string'), field('Geo', struct(field('x', 'float'), field('post code', 'string')))),
  ),
  field('items', arrayOf(struct(field('sku', 'string'), field('n', 'long')))),
  field('scores', arrayOf('integer')),
  field('tags', mapOf('string', 'long')),
  field('since', 'timestamp_ntz'),
];
const customers = (first, end) => `SELECT i::INTEGER AS id,
  CASE WHEN i <> 4 THEN {town: 'town ' || i % 3, Geo: {x: (i / 2)::FLOAT, "post code": 'P' || i % 2}} END AS address,
  [{sku: 'a', n: i}, {sku: 's' || i % 2, n: 1}] AS items, [i, 2]::INTEGER[] AS scores, MAP {'k': i, 'j' || i % 2: 1} AS tags,
  TIMESTAMP '2026-01-05 10:00:00' + to_hours(9 * i) AS since FROM range(${first}, ${end}) t(i)`;

const C = 'external.customers';
const QUERIES = {
  members: `SELECT id, address.town, c.address.geo.x * 2 AS x, address.geo."post code" AS code FROM ${C} c WHERE address.town <> 'town 1'`,
  grouped: `SELECT address.town, count(*) AS n, sum(address.geo.x) AS x FROM ${C} GROUP BY address.town`,
  by_all: `SELECT c.address.town AS town, max(since) AS last, median(tags['k']) AS k FROM ${C} c GROUP BY ALL`,
  by_member: `SELECT address['town'] AS town, median(id) AS id FROM ${C} GROUP BY 1`,
  by_item: `SELECT items[2].sku AS sku, median(id) AS id FROM ${C} GROUP BY 1`,
  by_struct: `SELECT to_json(address.geo)::VARCHAR AS geo, median(id) AS id FROM ${C} GROUP BY address`,
  by_list: `SELECT len(scores) AS n, median(id) AS id FROM ${C} GROUP BY scores`,
  by_day: `SELECT date_trunc('day', since) AS day, median(id) AS id FROM ${C} GROUP BY 1`,
  by_time: `SELECT since, median(id) AS id FROM ${C} GROUP BY 1`,
  by_date: `SELECT since::DATE AS day, hour(since) // 12 AS half, count(DISTINCT id) AS n FROM ${C} GROUP BY ALL`,
  day_totals: `SELECT time_bucket(INTERVAL 1 DAY, since) AS day, sum(id) AS ids FROM ${C} GROUP BY 1`,
  by_day_text: `SELECT strftime(since, '%Y-%m-%d') AS day, median(id) AS id FROM ${C} GROUP BY 1`,
  same_time: `SELECT a.id, b.id AS other FROM ${C} a LEFT JOIN ${C} b ON b.since = a.since + INTERVAL 9 HOUR`,
  as_of: `SELECT a.id, b.id AS other FROM ${C} a ASOF JOIN ${C} b ON a.since > b.since`,
  with_zone: `SELECT c.id, t.amount FROM ${C} c LEFT JOIN silver.t t ON t.seen = c.since`,
  joined: `SELECT address.town, sum(amount) AS total FROM silver.t JOIN ${C} USING (id) GROUP BY 1`,
  on_member: `SELECT t.id, c.id AS other FROM silver.t t LEFT JOIN ${C} c ON c.address.town = t.place`,
  unnested: `SELECT item.sku, sum(item.n) AS n FROM ${C}, unnest(items) u(item) GROUP BY 1`,
  in_select: `SELECT id, unnest(scores) AS score FROM ${C}`,
  spread: `SELECT id, sku, n FROM (SELECT id, unnest(items, recursive := true) FROM ${C})`,
  lists: `SELECT id, list_sum(scores) AS total, len(items) AS n, list_sum(list_transform(items, lambda i: i.n)) AS m, 2 IN scores AS two FROM ${C}`,
  maps: `SELECT e.key AS name, sum(e.value) AS total, max(cardinality(tags)) AS most FROM ${C}, unnest(map_entries(tags)) u(e) GROUP BY 1`,
  starred: `SELECT id, geo.* FROM (SELECT id, address.geo AS geo FROM ${C})`,
  latest: `SELECT id, address.town FROM ${C} QUALIFY row_number() OVER (PARTITION BY address.town ORDER BY since DESC) = 1`,
  distinct_towns: `SELECT DISTINCT address.town FROM ${C}`,
  shadowed: `SELECT address.geo.x AS id, count(*) AS n FROM ${C} GROUP BY address.geo.x`,
};

async function promoted(destination) {
  const report = await promote(destination);
  assert.deepEqual([...report.failures], []);
}

const sorted = (rows) => rows.map((row) => JSON.stringify(Object.values(row))).sort();

test('SQL tables read nested columns, and follow deletes and restores by vector', async () => {
  const table = new ForeignTable(tempLake());
  const gold = Object.fromEntries(
    Object.entries({ ...QUERIES, whole: `FROM ${C}` }).map(([name, sql]) => [name, { sql }]),
  );
  const external = { customers: table.folder };
  const destination = destinationOf({ external, gold });
  const { lake } = destination;
  const check = async () => {
    await promoted(destination);
    for (const [name, sql] of Object.entries(QUERIES))
      assert.deepEqual(
        sorted(await query(lake, `FROM gold.${name}`)),
        sorted(await query(lake, sql, { external })),
        name,
      );
    const whole = `SELECT id, to_json(address)::VARCHAR, to_json(items)::VARCHAR, to_json(tags)::VARCHAR, since FROM ${C}`;
    assert.deepEqual(
      sorted(await query(lake, 'SELECT id, address, items, tags, since FROM gold.whole')),
      sorted(await query(lake, whole, { external })),
    );
  };
  await send(
    destination,
    [1, 2, 7].map((id) => ({ id, amount: 10 * id, place: `town ${id}`, seen: '2026-01-05T19:00:00Z' })),
  );
  const file = await table.file(customers(0, 6));
  await table.commit(protocolWith('deletionVectors', 'timestampNtz'), metadataOf(COLUMNS), file);
  await check();

  const [once, twice] = [[1], [1, 2, 4]].map((rows) => withVector(file, inlineVector(rows)));
  await table.commit(once, removal(file));
  await table.commit(removal(once), twice, await table.file(customers(6, 9)));
  await check();
  assert.deepEqual(await query(lake, 'FROM gold.joined'), [{ town: 'town 1', total: 70 }]);
  await table.commit(removal(twice), once);
  await check();
  assert.equal((await query(lake, 'FROM gold.whole')).length, 8);
  for (const name of ['members', 'grouped', 'by_all', 'joined', 'unnested', 'latest']) {
    const snapshot = await snapshotOf(lake, `gold.${name}`);
    assert.doesNotMatch(snapshot.configuration[REFRESH_PROPERTY], /full/, name);
    assert.equal(snapshot.txn(REPLACED_AT) ?? 0, 0, name);
  }
});

test('a SQL table is rebuilt when two names of a table in the lake are swapped', async () => {
  const destination = destinationOf({ gold: { g: { sql: 'SELECT a FROM silver.theirs' } } });
  const { lake } = destination;
  const table = new ForeignTable(lake);
  const named = (...names) =>
    metadataOf(
      names.map((name, id) => mapped(name, 'long', id)),
      { 'delta.columnMapping.mode': 'name' },
    );
  await table.commit(
    protocolWith('columnMapping'),
    named('a', 'b'),
    await table.file('SELECT 1 AS "col-0", 2 AS "col-1"'),
  );
  await send(destination, [{ n: 1 }]);
  await promoted(destination);
  assert.deepEqual(await query(lake, 'FROM gold.g'), [{ a: 1 }]);
  await table.commit(named('b', 'a'));
  await promoted(destination);
  assert.deepEqual(await query(lake, 'FROM gold.g'), [{ a: 2 }]);
  assert.deepEqual((await snapshotOf(lake, 'gold.g')).protocol, { minReaderVersion: 1, minWriterVersion: 2 });
});

test('a key is calculated from text of a declared length as from any text', async () => {
  const table = new ForeignTable(tempLake());
  const sql = `SELECT date_trunc('day', since) AS day, median(id) AS id FROM ${C} GROUP BY 1`;
  const destination = destinationOf({ external: { customers: table.folder }, gold: { g: { sql } } });
  const row = (id) => table.file(`SELECT ${id} AS id, '2026-01-05T10:00:00Z' AS since`);
  await send(destination, [{ n: 1 }]);
  await table.commit(protocolWith(), metadataOf([field('id', 'integer'), field('since', 'varchar(20)')]), await row(1));
  await promoted(destination);
  await table.commit(await row(3));
  await promoted(destination);
  assert.deepEqual(await query(destination.lake, 'FROM gold.g'), [{ day: '2026-01-05T00:00:00Z', id: 2 }]);
});
