import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { CrashGuard } from '../../dist/src/bronze/events/crash-guard.js';
import { HubPosition } from '../../dist/src/bronze/events/hub-position.js';
import { ingestEvents } from '../../dist/src/bronze/events/ingest-events.js';
import { MAX_RANGES } from '../../dist/src/bronze/events/ranges.js';
import { systemClock } from '../../dist/src/clock.js';
import { EnvironmentError } from '../../dist/src/errors.js';
import { Lake } from '../../dist/src/lake/lake.js';
import {
  batchOf,
  destinationOf,
  intercepted,
  query,
  range,
  reopened,
  send,
  snapshotOf,
  values,
} from '../support/lake.mjs';

const sendNumbers = (destination, sequences) =>
  send(
    destination,
    sequences.map((n) => (n % 10 === 0 ? `{broken ${n}` : { n })),
    { sequences },
  );

test('past the bound on ranges, old gaps can still be filled, once, by rivals too', async () => {
  const destination = destinationOf();
  const all = range(0, 4 * MAX_RANGES);
  await sendNumbers(
    destination,
    all.filter((n) => n % 2 === 0),
  );
  assert.equal(
    new HubPosition(await snapshotOf(destination.lake, 'bronze.t'), undefined, '0').ranges.length,
    MAX_RANGES,
  );
  const rivals = [0, 1].map(() => sendNumbers({ ...destination, lake: reopened(destination.lake) }, range(0, 30)));
  assert.equal(
    (await Promise.all(rivals)).reduce((sum, { messages }) => sum + messages, 0),
    15,
  );
  await sendNumbers(destination, all);
  assert.deepEqual(
    await values(
      destination.lake,
      'SELECT _sequence FROM bronze.t UNION ALL SELECT _sequence FROM quarantine.t ORDER BY 1',
    ),
    all,
  );
});

test('a message on which Silt itself fails is singled out', async () => {
  const destination = destinationOf();
  destination.pipeline.shape.plan = undefined;
  destination.pipeline.shape.transforms = [(record) => (record.n % 4 === 1 ? null.fault : record)];
  await send(
    destination,
    range(0, 8).map((n) => ({ n })),
  );
  assert.deepEqual(await values(destination.lake, 'SELECT n FROM bronze.t ORDER BY n'), [0, 2, 3, 4, 6, 7]);
  assert.deepEqual(
    await values(destination.lake, "SELECT decode(body) FROM quarantine.t WHERE reason LIKE 'Silt failed%'"),
    ['{"n":1}', '{"n":5}'],
  );
});

test('a message that ends the process is found by halving, and quarantined unread', async (t) => {
  const base = destinationOf();
  let [now, deaths, isDying] = [Date.now(), 0, false];
  base.pipeline.shape.plan = undefined;
  base.pipeline.shape.transforms = [
    (record) => {
      isDying ||= record.n === 11;
      return record;
    },
  ];
  const store = intercepted(base.lake.store, (_method, _path, proceed) =>
    isDying ? Promise.reject(new Error('dead')) : proceed(),
  );
  // Each try runs in a process of its own.
  const { enter } = CrashGuard.prototype;
  let guard;
  t.mock.method(CrashGuard.prototype, 'enter', (...args) => enter.apply(guard, args));
  for (; deaths < 20; deaths++, now += 30_000, isDying = false) {
    const destination = { ...base, lake: new Lake(store, { ...systemClock, now: () => now }) };
    guard = new CrashGuard(destination, '0', `process ${deaths}`);
    if (await ingestEvents(destination, batchOf(range(0, 16).map((n) => ({ n }))), deaths).catch(() => undefined))
      break;
  }
  assert.deepEqual(await query(base.lake, 'SELECT _sequence, reason[:17] AS reason FROM quarantine.t'), [
    { _sequence: 11, reason: 'The process ended' },
  ]);
  assert.deepEqual(await values(base.lake, 'SELECT n FROM bronze.t ORDER BY n'), range(0, 16).toSpliced(11, 1));
});

for (const failing of ['remove', 'write', 'create']) {
  test(`a store whose every ${failing} fails for an hour is blamed on no message`, async () => {
    const base = destinationOf();
    let now = Date.now();
    const store = intercepted(base.lake.store, (method, _, proceed) =>
      method === failing ? Promise.reject(new EnvironmentError('full')) : proceed(),
    );
    for (let retries = 2; retries < 14; retries++, now += 300_000) {
      const lake = new Lake(store, { ...systemClock, now: () => now });
      await assert.rejects(ingestEvents({ ...base, lake }, batchOf([{ n: 1 }]), retries), /full/);
    }
    assert.equal((await ingestEvents(base, batchOf([{ n: 1 }]), 14)).quarantined, 0);
    assert.deepEqual(await values(base.lake, 'SELECT n FROM bronze.t'), [1]);
  });
}

test('deleting the quarantine table does not stop ingestion', async () => {
  const destination = destinationOf();
  await sendNumbers(destination, [0, 1]);
  rmSync(join(destination.lake.store.description, 'quarantine'), { recursive: true });
  await sendNumbers({ ...destination, lake: reopened(destination.lake) }, [10]);
  assert.deepEqual(await values(reopened(destination.lake), 'SELECT _sequence FROM quarantine.t'), [10]);
});
