import assert from 'node:assert/strict';
import fc from 'fast-check';
import { GROUP_LIMITS } from '../../dist/src/delta/files/scan.js';
import { compactTable } from '../../dist/src/upkeep/compaction.js';
import { promotedWarm } from './feed.mjs';
import { destinationOf, query, reopened, send, snapshotOf } from './lake.mjs';

/** How records arrive: cut into batches, those shuffled, some sent twice, and promoted or compacted now and then. */
export const schedules = fc.record({
  batches: fc.array(
    fc.record({
      size: fc.integer({ min: 1, max: 6 }),
      rank: fc.nat(9),
      twice: fc.boolean(),
      promoted: fc.boolean(),
      compacted: fc.constantFrom(false, false, true),
    }),
    {
      minLength: 8,
      maxLength: 8,
    },
  ),
  filesInAStep: fc.constantFrom(1, 2, 500),
  rebuilt: fc.constantFrom(false, false, false, true),
});

export function promoted(destination, options) {
  return promotedWarm({ ...destination, lake: reopened(destination.lake) }, options);
}

/** Runs an action while a step reads no more than so many files. */
export async function inStepsOf(files, action) {
  const usual = GROUP_LIMITS.files;
  GROUP_LIMITS.files = files;
  try {
    return await action();
  } finally {
    GROUP_LIMITS.files = usual;
  }
}

/** A problems table exists only once it has had a row. */
export async function problemsOf(lake, table, columns = '_sequence, expression, value') {
  const { exists } = await snapshotOf(lake, `${table}_problems`);
  return exists ? query(lake, `SELECT ${columns} FROM ${table}_problems ORDER BY ALL`) : [];
}

/** Record `n` is event `n` of one partition, whatever its batch. */
export async function deliver(parts, bodies, { batches, filesInAStep, rebuilt }) {
  const destination = destinationOf(parts);
  const cut = [];
  for (let first = 0; first < bodies.length; first += cut.at(-1).size)
    cut.push({ ...batches[cut.length % batches.length], first });
  await inStepsOf(filesInAStep, async () => {
    for (const { first, size, twice, promoted: isPromoted, compacted } of cut.toSorted((a, b) => a.rank - b.rank)) {
      await send(destination, bodies.slice(first, first + size), { first });
      if (twice) await send(destination, bodies.slice(first, first + size + 1), { first });
      // As another engine would, with no regard to what has been read.
      if (compacted)
        for (const layer of ['bronze', 'silver'])
          await compactTable(destination.lake.table(layer, 't'), [], { deadline: Infinity });
      if (isPromoted) await promoted(destination);
    }
    await promoted(destination, { rebuild: rebuilt });
  });
  return destination.lake;
}

export function assertSameRows(actual, expected) {
  const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
  assert.deepEqual(sorted(actual), sorted(expected));
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}
