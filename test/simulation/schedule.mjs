import assert from 'node:assert/strict';
import { EnvironmentError } from '../../dist/src/errors.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { Report } from '../../dist/src/lake/report.js';
import { promote } from '../../dist/src/promote/promote.js';
import { maintain } from '../../dist/src/upkeep/upkeep.js';
import { intercepted, jsonLinesIn, pipelineOf, query, range, START, send, values } from '../support/lake.mjs';
import { assertSameRows, groupBy, inStepsOf, problemsOf } from '../support/schedules.mjs';
import { randomFrom, World } from './world.mjs';

const [PARTITIONS, EVENTS_IN_A_ROUND, ROUNDS] = [['0', '1'], 5, 2];
const DAY = 86_400_000;
const JUNK = 'junk';
const numberOf = ({ amount }) => (amount === JUNK ? 0 : Number(amount));
const windows = (late) => ({
  w: {
    from: 'bronze',
    window: { time: 'at', size: '1m', watermark: '30s', late },
    measures: { n: 'count(*)', ids: 'sum(id)', total: 'coalesce(sum(amount), 0)' },
  },
});

async function checkWindows(lake, rows, table = 'gold.w') {
  const expected = [...groupBy(rows, ({ second }) => Math.floor(second / 60))];
  assertSameRows(
    await query(lake, `SELECT (epoch_ms(window_start) - ${START}) // 60000 AS minute, n, ids, total FROM ${table}`),
    expected.map(([minute, members]) => ({
      minute,
      n: members.length,
      ids: members.reduce((sum, { id }) => sum + id, 0),
      total: members.reduce((sum, row) => sum + numberOf(row), 0),
    })),
  );
}

/** Each junk amount is one problem. */
async function checkProblems(lake, table, rows) {
  assertSameRows(
    await problemsOf(lake, table, '_partition, _sequence, value'),
    rows
      .filter(({ amount }) => amount === JUNK)
      .map(({ id }) => ({
        _partition: PARTITIONS[id % PARTITIONS.length],
        _sequence: Math.floor(id / PARTITIONS.length),
        value: JUNK,
      })),
  );
}

/** Which record of a key is the first depends on the schedule, but there is just one. */
async function checkUnique(lake, rows) {
  const stored = await query(lake, 'SELECT id, twice FROM silver.t');
  const kept = stored.map(({ id }) => rows.find((row) => row.id === id));
  const tickets = (some) => some.map(({ ticket }) => String(ticket));
  assertSameRows(tickets(kept), [...new Set(tickets(rows))]);
  assert.deepEqual(
    stored.map(({ twice }) => twice ?? 0),
    kept.map((row) => 2 * numberOf(row)),
  );
  await checkProblems(lake, 'silver.t', kept);
}

/** Which two kinds get tables depends on the schedule. Each row is in its kind's if that has one, and else in `t`. */
async function checkKinds(lake, rows) {
  const names = (await lake.tableNames('gold')).filter((name) => name.endsWith('_w')).map((name) => name.slice(0, -2));
  assert.equal(names.filter((name) => name !== 't').length, 2);
  const byTable = groupBy(rows, ({ kind }) => (names.includes(`t_${kind}`) ? `t_${kind}` : 't'));
  assertSameRows(names, [...byTable.keys()]);
  for (const [name, own] of byTable) {
    assert.deepEqual(
      await ownColumnsIn(lake, `silver.${name}`),
      own.map(({ id }) => id),
      name,
    );
    await checkWindows(lake, own, `gold.${name}_w`);
  }
}

/** Each row's own one of the columns that writers raced to add. */
const ownColumnsIn = (lake, table) => values(lake, `SELECT coalesce(*COLUMNS('^c\\d$')) FROM ${table} ORDER BY id`);

/** A pipeline, and what its last table must hold. */
const VARIANTS = [
  [
    { gold: windows('correct') },
    async (lake, rows) => {
      await checkWindows(lake, rows);
      await checkProblems(lake, 'gold.w', rows);
    },
  ],
  [
    { gold: windows('divert') },
    async (lake, rows) => {
      const late = await values(lake, 'SELECT id FROM gold.w_late');
      assert.equal(new Set(late).size, late.length);
      await checkWindows(
        lake,
        rows.filter(({ id }) => !late.includes(id)),
      );
      await checkProblems(lake, 'gold.w', rows);
    },
  ],
  [
    { gold: { h: { changes: { key: 'key', order: 'id', history: true } } } },
    async (lake, rows) => {
      const next = ({ id, key }) =>
        rows.find((other) => String(other.key) === String(key) && other.id > id)?.id ?? null;
      assertSameRows(
        await query(lake, 'SELECT id, valid_to FROM gold.h'),
        rows.map((row) => ({ id: row.id, valid_to: next(row) })),
      );
    },
  ],
  [
    { silver: { jsonCopy: 'copy' } },
    async (lake, rows) =>
      assertSameRows(
        (await jsonLinesIn(lake, 'silver/copy')).map((line) => JSON.parse(line).id),
        rows.map(({ id }) => id),
      ),
  ],
  [{ silver: { unique: { by: 'ticket', within: '1d' }, add: { twice: 'amount * 2' } } }, checkUnique],
  [{ split: { by: 'kind', limit: 2 }, gold: { '{table}_w': windows('correct').w } }, checkKinds],
].map(([parts, check]) => ({ pipeline: pipelineOf(parts), check }));

function madeUpEvents(random) {
  const atTimesText = (number) => (random() < 0.08 ? String(number) : number);
  const amountOf = (draw) => (draw < 0.05 ? 0.5 : draw < 0.2 ? JUNK : 1);
  return range(0, PARTITIONS.length * EVENTS_IN_A_ROUND * ROUNDS).map((id) => {
    const second = -Math.ceil(200 * random());
    const row = {
      id,
      second,
      kind: [undefined, 'a', 'b', 'a', 'c'][id % 5],
      key: atTimesText(id % 3),
      ticket: atTimesText(id % 13),
      at: new Date(START + 1000 * second).toISOString(),
      amount: atTimesText(amountOf(random())),
      [`c${id % 7}`]: id,
    };
    const isBroken = random() < 0.12;
    return {
      id,
      partition: PARTITIONS[id % PARTITIONS.length],
      row: isBroken ? undefined : row,
      body: isBroken ? `{broken ${id}` : row,
    };
  });
}

/** One schedule: owners that overlap, promoters and upkeep, under faults. Throws unless every event ends exactly once. */
export function runSchedule(seed) {
  // With few files in a step, a rebuild takes several.
  return inStepsOf([2, 3, 500][seed % 3], () => play(seed));
}

async function play(seed) {
  const random = randomFrom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const world = new World(seed);
  const { pipeline, check } = VARIANTS[seed % VARIANTS.length];
  const events = madeUpEvents(random);
  const instances = range(0, 3).map(() => world.newInstance());

  /** As the host does: again until it succeeds, on a new instance if that one was killed. */
  async function invoke(slot, work) {
    for (;;) {
      if (!instances[slot].isAlive) instances[slot] = world.newInstance();
      try {
        return assert.deepEqual([...(await work({ lake: instances[slot].lake, pipeline, table: 't' })).failures], []);
      } catch (error) {
        if (!(error instanceof EnvironmentError)) throw error;
      }
    }
  }
  async function upkeep({ lake }) {
    const report = new Report();
    // Every other schedule's upkeep is the timer's, which is often cut short and then goes on.
    await maintain(lake, report, seed % 2 === 0 ? { deadline: world.now + 500 + below(6000) } : {});
    return report;
  }
  /** The request is made once, and cut short. Whoever promotes next goes on with what it began. */
  function rebuild(slot) {
    let isAsked = false;
    return invoke(slot, (destination) => {
      const options = isAsked ? {} : { rebuild: true, deadline: world.now + below(600) };
      isAsked = true;
      return promote(destination, options);
    });
  }
  function owner(partition, round) {
    const bodies = events.filter((event) => event.partition === partition).map(({ body }) => body);
    const [slot, end, steps] = [below(3), (round + 1) * EVENTS_IN_A_ROUND, []];
    for (let first = Math.max(0, round * EVENTS_IN_A_ROUND - below(3)); first < end; ) {
      const [start, last] = [first, Math.min(end, first + 1 + below(4))];
      steps.push([slot, (destination) => send(destination, bodies.slice(start, last), { first: start, partition })]);
      if (random() < 0.3) steps.push([below(3), random() < 0.7 ? promote : upkeep]);
      first = last;
    }
    return async () => {
      for (const step of steps) await invoke(...step);
    };
  }

  for (const round of range(0, ROUNDS)) {
    world.faultRate = 0.02 * random();
    const owners = [...PARTITIONS, PARTITIONS[below(PARTITIONS.length)]].map((partition) => owner(partition, round));
    await world.run(round === 0 ? owners : [...owners, invoke.bind(null, below(3), upkeep)]);
    await world.run([
      invoke.bind(null, below(3), upkeep),
      ...(random() < 0.6 ? [invoke.bind(null, below(3), promote)] : []),
      ...(random() < 0.25 ? [rebuild.bind(null, below(3))] : []),
    ]);
    // Past every retention, while the instances stay warm.
    if (random() < 0.7) world.now += 40 * DAY;
  }
  world.faultRate = 0;
  await world.run([() => invoke(0, promote)]);

  const lake = new Lake(intercepted(world.store, (_method, _path, proceed) => proceed()));
  const rows = events.flatMap(({ row }) => row ?? []);
  const { silver, split } = pipeline.definition;
  for (const table of silver?.unique || split ? ['bronze.t'] : ['bronze.t', 'silver.t'])
    assert.deepEqual(
      await ownColumnsIn(lake, table),
      rows.map(({ id }) => id),
      table,
    );
  const broken = events.filter(({ row }) => !row).map(({ body }) => body);
  assertSameRows(
    broken.length > 0
      ? await values(lake, 'SELECT decode(body) FROM quarantine.t')
      : await lake.tableNames('quarantine'),
    broken,
  );
  await check(lake, rows);
  return { trace: world.trace.digest('hex'), counts: world.counts };
}

/** Gives how often each fault struck. */
export async function runSchedules(first, count) {
  const totals = {};
  for (const seed of range(first, first + count)) {
    const { counts } = await runSchedule(seed).catch((cause) => {
      throw new Error(`Seed ${seed} failed. Repeat it with: npm run simulate -- 1 ${seed}\n${cause.message}`, {
        cause,
      });
    });
    for (const [name, times] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + times;
  }
  return totals;
}
