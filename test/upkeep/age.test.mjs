import assert from 'node:assert/strict';
import { test } from 'node:test';
import { systemClock } from '../../dist/src/clock.js';
import { column } from '../../dist/src/delta/columns.js';
import { commitPath } from '../../dist/src/delta/log/actions.js';
import { writeCheckpoint } from '../../dist/src/delta/log/checkpoint.js';
import { listLog } from '../../dist/src/delta/log/listing.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { Report } from '../../dist/src/lake/report.js';
import { maintain } from '../../dist/src/upkeep/upkeep.js';
import { MemoryStore } from '../simulation/memory-store.mjs';
import { intercepted, range, START } from '../support/lake.mjs';

const [HOUR, DAY] = [3_600_000, 86_400_000];
const ROOT = 'bronze/t';

/** A table on a clock of its own, where each call takes 20 ms. Its files are too large to be compacted. */
function ageing() {
  const world = { now: START, calls: [] };
  const memory = new MemoryStore(() => world.now);
  const store = intercepted(memory, (method, path, proceed) => {
    world.now += 20;
    const result = proceed();
    world.calls.push({ method, path, result });
    return result;
  });
  const open = () => new Lake(store, { ...systemClock, now: () => world.now });
  const table = open().at(ROOT);
  const fileOf = (name) => ({ path: encodeURI(name), partitionValues: {}, size: 1 << 30, modificationTime: world.now });
  return Object.assign(world, {
    memory,
    open,
    table,
    add(names, configuration) {
      for (const name of names) memory.write(`${ROOT}/${name}`, Buffer.from('x'));
      return table.commit(() => ({
        operation: 'WRITE',
        adds: names.map(fileOf),
        columns: [column('n', 'long')],
        configuration,
      }));
    },
    remove: (names) => table.commit(() => ({ operation: 'MERGE', removes: names.map(fileOf) })),
    async upkeep(budget = Number.POSITIVE_INFINITY, lake = open()) {
      const report = new Report();
      world.calls.length = 0;
      await maintain(lake, report, { deadline: world.now + budget });
      assert.deepEqual([...report.failures], []);
    },
    files: () =>
      memory
        .list(ROOT)
        .map(({ path }) => path.slice(ROOT.length + 1))
        .filter((path) => !path.startsWith('_delta_log')),
    listed: () =>
      world.calls
        .flatMap(({ result }) => result?.files ?? (Array.isArray(result) ? result : []))
        .flatMap(({ path }) => path ?? []),
  });
}

const parts = (first, end) => range(first, end).map((n) => `part-${String(n).padStart(5, '0')}`);

test('finding the tables lists no file', async () => {
  const world = ageing();
  await world.add(parts(0, 20));
  world.calls.length = 0;
  assert.deepEqual([await world.open().tableNames('bronze'), (await world.open().allTables()).length], [['t'], 1]);
  assert.deepEqual(world.listed(), []);
});

test('the timer lists data files once a day, and of the log only its start', async () => {
  const world = ageing();
  for (const name of parts(0, 40)) await world.add([name]);
  const sweeps = [];
  for (const hour of range(0, 26)) {
    await world.upkeep(HOUR);
    if (world.listed().some((path) => path.includes('/part-'))) sweeps.push(hour);
    assert.ok(!world.listed().includes(commitPath(ROOT, 20)));
    world.now += HOUR;
  }
  assert.deepEqual(sweeps, [0, 24]);
});

test('upkeep that runs out of time goes on where it stopped', async () => {
  const world = ageing();
  const [live, dead] = [parts(0, 200), [...parts(200, 230), 'day=1/a', 'day=2/a', 'other/a']];
  await world.add(live);
  for (const name of dead) await world.add([name]);
  await world.remove(dead);
  world.now += 31 * DAY;

  const listed = [];
  for (const _ of range(0, 24)) {
    await world.upkeep(700);
    assert.ok(world.calls.length < 70);
    listed.push(...world.listed().filter((path) => path.includes('/part-')));
  }
  assert.deepEqual(world.files(), live);
  assert.equal(listed.length, 230);
  assert.equal((await listLog(world.memory, ROOT)).files.length, 2);
});

test('tombstones stay out of memory, pass from checkpoint to checkpoint, and keep their files for the retention', async () => {
  const world = ageing();
  const names = ['early 100%', 'late+ü', 'restored'];
  await world.add(names);
  world.now += 20 * DAY;
  await world.remove([names[0], names[2]]);
  await world.upkeep();
  world.now += 4 * DAY;
  await world.remove([names[1]]);
  await world.add([names[2]]);
  await world.upkeep();
  const { tombstones, files } = await world.open().at(ROOT).refresh();
  assert.deepEqual([tombstones.size, tombstones.heldCount, [...files.keys()]], [2, 0, ['restored']]);

  const left = [];
  for (const days of [2, 2, 4]) {
    world.now += days * DAY;
    await world.add([]);
    await world.upkeep();
    left.push(world.files());
  }
  assert.deepEqual(left, [names, names.slice(1), names.slice(2)]);
  assert.equal((await world.open().at(ROOT).refresh()).tombstones.size, 0);
});

test('a process that writes no checkpoint lets go of the tombstones that another’s has', async () => {
  const world = ageing();
  await world.add(['a']);
  await world.remove(parts(0, 6000));
  const writer = world.open().at(ROOT);
  await writeCheckpoint(writer, await writer.refresh());
  await world.remove(['a']);
  const { tombstones } = await world.table.refresh();
  assert.deepEqual([tombstones.size, tombstones.heldCount], [6001, 1]);
});

test('a process whose checkpoint was deleted loses no tombstone', async () => {
  const world = ageing();
  const warm = world.open();
  await world.add(['a', 'b']);
  world.now += 20 * DAY;
  await world.remove(['a']);
  await world.upkeep(undefined, warm);
  world.memory.remove(`${ROOT}/_delta_log/00000000000000000001.checkpoint.parquet`);
  await world.add([]);
  await world.upkeep(undefined, warm);
  assert.deepEqual([world.files(), (await listLog(world.memory, ROOT)).checkpoints.length], [['a', 'b'], 1]);
  assert.equal((await world.open().at(ROOT).refresh()).tombstones.size, 1);
});

test('a protected log is cleaned up to its boundary at once, commits first, or not at all', async () => {
  const world = ageing();
  for (const name of parts(0, 30)) await world.add([name]);
  await world.upkeep();
  world.memory.write(`${ROOT}/_delta_log/.00000000000000000003.json.crc`, Buffer.from('x'));
  world.now += 20 * DAY;
  const protocol = { minReaderVersion: 1, minWriterVersion: 7, writerFeatures: ['checkpointProtection'] };
  world.memory.write(commitPath(ROOT, 30), Buffer.from(JSON.stringify({ protocol })));
  await world.add([], { 'delta.requireCheckpointProtectionBeforeVersion': '31' });
  const removed = () => world.calls.filter(({ method }) => method === 'remove').map(({ path }) => path);

  world.now += 20 * DAY;
  await world.upkeep();
  assert.deepEqual(removed(), []);
  world.now += 20 * DAY;
  await world.upkeep(500);
  assert.deepEqual(removed(), [
    ...range(0, 31).map((version) => commitPath(ROOT, version)),
    `${ROOT}/_delta_log/00000000000000000029.checkpoint.parquet`,
  ]);
  await world.upkeep();
  assert.deepEqual(removed(), [`${ROOT}/_delta_log/.00000000000000000003.json.crc`]);
});
