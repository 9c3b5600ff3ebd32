import assert from 'node:assert/strict';
import { test } from 'node:test';
import { scan } from '../../dist/src/delta/files/scan.js';
import { stage } from '../../dist/src/delta/files/stage.js';
import { commitPath, serializeActions } from '../../dist/src/delta/log/actions.js';
import { withSession } from '../../dist/src/engine/session.js';
import { compactTable } from '../../dist/src/upkeep/compaction.js';
import { feed, promotedWarm } from '../support/feed.mjs';
import { send, types, values } from '../support/lake.mjs';

/** Rewrites the first file as another engine would: an UPDATE if `dataChange`, and else an OPTIMIZE. */
async function rewrite(table, dataChange) {
  const version = (await table.refresh()).freeze();
  const [old] = version.files;
  const [add] = await withSession(async (session) => {
    const { sql, columns } = await scan(session, table, { ...version, files: [old] });
    const updated = dataChange ? `SELECT * REPLACE ('erased' AS email) FROM (${sql})` : sql;
    return stage(session, table, { sql: updated, columns });
  });
  const actions = [{ remove: { path: old.path, dataChange } }, { add: { ...add, dataChange, tags: undefined } }];
  const path = commitPath(table.root, version.version + 1);
  await table.store.create(path, serializeActions(actions));
  await table.refresh();
  return path;
}

const compact = (table) => compactTable(table, [], { deadline: Number.POSITIVE_INFINITY });

const HISTORIES = {
  'an UPDATE that both engines have compacted': async (table) => {
    await rewrite(table, true);
    await rewrite(table, false);
    await compact(table);
  },
  'an UPDATE whose commit is cleaned up': async (table) => {
    const commit = await rewrite(table, true);
    await compact(table);
    await table.store.remove(commit);
  },
  'an OPTIMIZE': (table) => rewrite(table, false),
};

for (const [history, act] of Object.entries(HISTORIES)) {
  const isUpdated = history.includes('UPDATE');
  test(`drift ${isUpdated ? 'does not rebuild' : 'rebuilds'} silver after ${history}`, async () => {
    const destination = await feed({}, [{ email: 'ann', amount: 1 }], [{ email: 'bo', amount: 2 }]);
    const { lake } = destination;
    await act(lake.table('silver', 't'));
    for (const [index, amount] of [3, 4.5].entries()) {
      await send(destination, [{ amount }], { first: 2 + index });
      await promotedWarm(destination);
    }
    assert.deepEqual(await values(lake, 'SELECT email FROM silver.t WHERE _sequence = 0'), [
      isUpdated ? 'erased' : 'ann',
    ]);
    assert.equal((await types(lake, 'silver.t')).amount, isUpdated ? 'long' : 'double');
  });
}
