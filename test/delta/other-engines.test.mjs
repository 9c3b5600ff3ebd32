import assert from 'node:assert/strict';
import { test } from 'node:test';
import { commitPath } from '../../dist/src/delta/log/actions.js';
import { withSession } from '../../dist/src/engine/session.js';
import { Report } from '../../dist/src/lake/report.js';
import { promote } from '../../dist/src/promote/promote.js';
import { maintain } from '../../dist/src/upkeep/upkeep.js';
import { destinationOf, range, reopened, send, snapshotOf, values } from '../support/lake.mjs';
import { promoted } from '../support/schedules.mjs';

const STORED_AT = Date.UTC(2025, 0, 1);
const lines = (...actions) => Buffer.from(actions.map((action) => `${JSON.stringify(action)}\n`).join(''));
const anew = (destination) => ({ ...destination, lake: reopened(destination.lake) });

/** Writes a log whose positions have their real dates, as a stored table may. */
async function dateAsReleased({ store }, path) {
  const text = String(await store.read(path)).replace(/"lastUpdated":\d+/g, `"lastUpdated":${STORED_AT}`);
  await store.write(path, Buffer.from(text));
}

for (const [name, next] of [
  ['the next batch', (destination) => send(destination, [{ n: 2 }], { partition: '1' })],
  ['upkeep', ({ lake }) => maintain(lake, new Report())],
]) {
  test(`after ${name}, no retention of transactions reaches positions that were stored with their real dates`, async () => {
    const destination = destinationOf();
    await send(destination, [{ n: 0 }, { n: 1 }]);
    await dateAsReleased(destination.lake, commitPath('bronze/t', 0));
    const foreign = { appId: 'spark', version: 4, lastUpdated: 1 };
    await destination.lake.store.create(commitPath('bronze/t', 1), lines({ txn: foreign }));
    await next(anew(destination));

    const table = reopened(destination.lake).table('bronze', 't');
    const { version, txns } = await table.refresh();
    const commits = await Promise.all(range(0, version + 1).map((each) => table.readCommit(each)));
    const inLog = new Map(commits.flat().flatMap(({ txn }) => (txn ? [[txn.appId, txn]] : [])));
    const inACentury = Date.now() + 36_500 * 86_400_000;
    assert.deepEqual(
      [...inLog.values()].filter(({ lastUpdated }) => lastUpdated < inACentury),
      [foreign],
    );
    assert.equal(txns.get('silt:partition:0:ranges').lastUpdated, STORED_AT);
    assert.equal((await send(anew(destination), [{ n: 0 }, { n: 1 }])).duplicates, 2);
  });
}

for (const protocol of [
  { minReaderVersion: 1, minWriterVersion: 7, writerFeatures: ['checkpointProtection'] },
  {
    minReaderVersion: 3,
    minWriterVersion: 7,
    readerFeatures: ['vacuumProtocolCheck'],
    writerFeatures: ['vacuumProtocolCheck'],
  },
]) {
  test(`a table with ${protocol.writerFeatures} is written, and keeps it through a checkpoint`, async () => {
    const destination = destinationOf();
    await send(destination, [{ n: 0 }]);
    await destination.lake.store.create(commitPath('bronze/t', 1), lines({ protocol }));
    await send(destination, [{ n: 1 }], { first: 1 });
    await maintain(destination.lake, new Report());
    const lake = reopened(destination.lake);
    assert.deepEqual(await values(lake, 'SELECT n FROM bronze.t ORDER BY n'), [0, 1]);
    assert.deepEqual((await snapshotOf(lake, 'bronze.t')).protocol.writerFeatures, protocol.writerFeatures);
  });
}

test('silver names its calendar for Spark 3', async () => {
  const destination = destinationOf();
  await send(destination, [{ at: '0001-01-01T00:00:00' }]);
  await promoted(destination);
  const [path] = (await snapshotOf(destination.lake, 'silver.t')).files.keys();
  const file = await destination.lake.store.localize(`silver/t/${path}`);
  const sql = `SELECT decode(key) AS key, decode(value) AS value FROM parquet_kv_metadata('${file}')`;
  assert.deepEqual(await withSession((session) => session.rows(sql)), [
    { key: 'org.apache.spark.version', value: '3.1.0' },
  ]);
});

test('a malformed commit is named, with what is wrong', async () => {
  const destination = destinationOf();
  await send(destination, [{ n: 0 }]);
  const { metadata, files } = await snapshotOf(destination.lake, 'bronze.t');
  const [add] = files.values();
  const withFields = (fields) => lines({ metaData: { ...metadata, schemaString: JSON.stringify({ fields }) } });
  for (const [commit, reason] of [
    [Buffer.from(''), /it is empty/],
    [Buffer.from('{"add":'), /no JSON/],
    [lines(null), /no JSON object/],
    [lines({ add: 7 }), /no object/],
    [lines({ add: {} }), /no valid path/],
    [lines({ remove: { path: '100%' } }), /no valid path/],
    [lines({ add: { ...add, partitionValues: undefined } }), /partitionValues/],
    [lines({ add: { ...add, tags: { siltAddedIn: 1 } } }), /tags/],
    [lines({ txn: { appId: 'a', version: 'one' } }), /txn/],
    [lines({ protocol: { minReaderVersion: 3, minWriterVersion: 7, readerFeatures: 'x' } }), /features/],
    [lines({ metaData: { ...metadata, schemaString: '{' } }), /no Delta schema/],
    [lines({ metaData: { ...metadata, partitionColumns: ['gone'] } }), /gone is not in the schema/],
    [lines({ metaData: { ...metadata, configuration: { 'delta.logRetentionDuration': 7 } } }), /properties/],
    [withFields([null]), /no Delta schema/],
    [withFields([{ name: 'n', type: { type: 'array' }, metadata: {} }]), /no Delta schema/],
  ]) {
    await destination.lake.store.write(commitPath('bronze/t', 1), commit);
    const failure = await snapshotOf(reopened(destination.lake), 'bronze.t').catch((error) => error);
    assert.match(failure.message, /0001.json is not a Delta commit: .*Restore/);
    assert.match(failure.message, reason);
  }
  await destination.lake.store.write(commitPath('bronze/t', 1), lines({ add: { ...add, stats: '{"numRe' } }));
  assert.match([...(await promote(anew(destination))).failures].join(), /malformed stats for the file part-/);
});

test('a log with no metaData is not taken for a new table', async () => {
  const destination = destinationOf();
  await destination.lake.store.create(
    commitPath('bronze/t', 0),
    lines({ protocol: { minReaderVersion: 1, minWriterVersion: 2 } }),
  );
  await assert.rejects(send(destination, [{ n: 0 }]), /bronze.t has no metaData action/);
});
