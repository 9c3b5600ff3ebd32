import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { check } from '../../support/arbitraries.mjs';
import { destinationOf, filesFetched, query, range, START, send, snapshotOf, values } from '../../support/lake.mjs';
import { assertSameRows, deliver, groupBy, promoted, schedules } from '../../support/schedules.mjs';

const MINUTE = 60_000;
const at = (minute) => new Date(START + minute * MINUTE).toISOString();
const windowed = (window, more) => ({
  optional: { at: 'timestamp', g: 'string', v: 'double' },
  gold: {
    w: {
      window: { time: 'at', ...window },
      groupBy: { g: 'g' },
      measures: { n: 'count(*)', kinds: 'count(DISTINCT v)', middle: 'quantile_disc(v, 0.5)' },
      ...more,
    },
  },
});
const minutesOf = (column) => `(epoch_ms(${column}) - ${START}) / ${MINUTE}`;
const stored = (lake) =>
  query(
    lake,
    `SELECT ${minutesOf('window_start')} AS start, ${minutesOf('window_end')} AS "end", g, n, kinds, middle FROM gold.w`,
  );

const rows = fc.array(
  fc.record({
    minute: fc.option(fc.integer({ min: -15, max: 40 }), { freq: 12 }),
    g: fc.constantFrom('a', 'b', null),
    v: fc.constantFrom(1, 2, 3, 2.5),
  }),
  { minLength: 1, maxLength: 24, size: 'max' },
);
const bodiesOf = (list) =>
  list.map(({ minute, g, v }, id) => ({ id, at: minute === null ? 'never' : at(minute), g, v }));

function summary(start, end, members) {
  const sorted = members.map(({ v }) => v).sort((a, b) => a - b);
  return {
    start,
    end,
    g: members[0].g,
    n: members.length,
    kinds: new Set(sorted).size,
    middle: sorted[Math.ceil(sorted.length / 2) - 1],
  };
}

const fixed = (size, hop) => (group) =>
  range(-10, 20).flatMap((step) => {
    const members = group.filter(({ minute }) => minute >= step * hop && minute < step * hop + size);
    return members.length > 0 ? [summary(step * hop, step * hop + size, members)] : [];
  });

const sessions = (gap) => (group) => {
  const runs = [];
  for (const row of group.toSorted((a, b) => a.minute - b.minute)) {
    if (runs.length > 0 && row.minute - runs.at(-1).at(-1).minute <= gap) runs.at(-1).push(row);
    else runs.push([row]);
  }
  return runs.map((run) => summary(run[0].minute, run.at(-1).minute + gap, run));
};

const expected = (list, windowsOf) =>
  [
    ...groupBy(
      list.filter(({ minute }) => minute !== null),
      ({ g }) => g,
    ).values(),
  ].flatMap(windowsOf);

const KINDS = {
  tumbling: [{ size: '5m' }, fixed(5, 5)],
  hopping: [{ size: '7m', hop: '3m' }, fixed(7, 3)],
  session: [{ gap: '4m' }, sessions(4)],
};

for (const [kind, [window, windowsOf]] of Object.entries(KINDS)) {
  test(`${kind} windows equal a calculation over all rows, however they arrived`, async () => {
    const property = fc.asyncProperty(rows, schedules, async (list, schedule) => {
      const lake = await deliver(
        windowed({ ...window, watermark: '5m' }, { from: list.length % 3 ? 'bronze' : 'silver' }),
        bodiesOf(list),
        schedule,
      );
      assertSameRows(await stored(lake), expected(list, windowsOf));
    });
    await check(property, 4);
  });

  test(`with late rows diverted, each row is in ${kind} windows or in the late table`, async () => {
    const property = fc.asyncProperty(rows, schedules, async (list, schedule) => {
      const lake = await deliver(windowed({ ...window, watermark: '15m', late: 'divert' }), bodiesOf(list), schedule);
      const late = await values(lake, 'SELECT id FROM gold.w_late');
      assert.equal(new Set(late).size, late.length);
      assert.ok(list.every(({ minute }, id) => minute !== null || late.includes(id)));
      assertSameRows(
        await stored(lake),
        expected(
          list.filter((_, id) => !late.includes(id)),
          windowsOf,
        ),
      );
    });
    await check(property, 2);
  });
}

test('which rows are late does not depend on the size of batches', async () => {
  const DAY = 1440;
  // The third is ahead of its arrival, and the sixth stands alone, days ahead.
  const minutes = [0, 30, 999_999_999, 21, 19, 5 * DAY, 31, 22, 20, 3 * DAY, 3 * DAY + 1, 40];
  for (const size of [1, 5, 12]) {
    const destination = destinationOf(windowed({ size: '5m', watermark: '10m', late: 'divert' }));
    let late = 0;
    for (let first = 0; first < minutes.length; first += size) {
      const bodies = minutes.slice(first, first + size).map((minute) => ({ minute, at: at(minute) }));
      await send(destination, bodies, { first, start: START + 10 * DAY * MINUTE });
      late += (await promoted(destination)).late;
    }
    assert.deepEqual(
      [late, await values(destination.lake, 'SELECT minute FROM gold.w_late ORDER BY _sequence')],
      [3, [19, 20, 40]],
    );
  }
});

test('a partition that lags is not late, a late row corrects its window, and untimed rows can be found', async () => {
  const destination = destinationOf(windowed({ size: '1h', watermark: '1m' }));
  const start = START + 600 * MINUTE;
  await send(destination, [{ at: at(300) }, { at: at(301) }], { start });
  await send(destination, [{ at: at(0) }, { at: at(1) }], { partition: '1', start });
  assert.equal((await promoted(destination)).late, 0);
  await send(destination, [{ at: at(2) }, { at: '0001-01-01T00:00:00Z' }, { at: 'soon' }, {}], { first: 2, start });
  const { late } = await promoted(destination);
  assert.deepEqual([late, await values(destination.lake, 'SELECT n FROM gold.w ORDER BY window_start')], [1, [3, 2]]);
  assert.deepEqual(await values(destination.lake, 'SELECT _sequence FROM gold.w_problems ORDER BY 1'), [3, 4, 5]);
});

test('an update fetches and rewrites only what its windows need', async () => {
  const destination = destinationOf(windowed({ size: '5m' }, { from: 'bronze' }));
  for (const first of range(0, 6)) {
    await send(destination, [{ at: at(10 * first), g: 'a', v: 1 }], { first });
    await promoted(destination);
  }
  const before = [...(await snapshotOf(destination.lake, 'gold.w')).files.keys()];
  await send(destination, [{ at: at(21), g: 'a', v: 1 }], { first: 6 });
  const fetched = await filesFetched(destination.lake, (lake) => promoted({ ...destination, lake }));
  const after = await snapshotOf(destination.lake, 'gold.w');
  assert.deepEqual([fetched.size, before.filter((path) => after.files.has(path)).length], [3, 5]);
});
