import assert from 'node:assert/strict';
import { test } from 'node:test';
import { scan } from '../../dist/src/delta/files/scan.js';
import { stage } from '../../dist/src/delta/files/stage.js';
import { withSession } from '../../dist/src/engine/session.js';
import { remedyForProblem } from '../../dist/src/findings/problems.js';
import { storedMistakes } from '../../dist/src/follow/mistakes.js';
import { problemGroups } from '../../dist/src/monitor/samples.js';
import { feed, promotedWarm } from '../support/feed.mjs';
import { query, send, snapshotOf } from '../support/lake.mjs';

/** Rewrites a problems table as it was written before it had the column `code`. */
async function dropCodeColumn(table) {
  const version = (await table.refresh()).freeze();
  const columns = version.columns.filter(({ name }) => name !== 'code');
  const adds = await withSession(async (session) =>
    stage(session, table, await scan(session, table, { ...version, columns })),
  );
  await table.commit(() => ({ operation: 'WRITE', columns, adds, removes: version.files }));
}

async function remedies(table) {
  return Object.fromEntries((await problemGroups(table)).map((kind) => [kind.expression, remedyForProblem(kind)]));
}

test('a problems table without codes gains the column, and its old rows get the general remedy', async () => {
  const silver = { add: { twice: 'n * 2', hour: 'hour(sent)' } };
  const destination = await feed({ silver }, [{ n: 'n/a', sent: '2026-01-05T10:00:00Z' }]);
  const { lake } = destination;
  const problems = lake.table('silver', 't_problems');
  const general = 'Correct the sender, the expression or silver.types.';
  await dropCodeColumn(problems);
  assert.deepEqual(await remedies(problems), { twice: general });

  await send(destination, [{ n: 1, sent: 'noon' }], { first: 1 });
  await promotedWarm(destination);
  assert.deepEqual(await query(lake, 'SELECT reason, code FROM silver.t_problems ORDER BY _sequence'), [
    { reason: 'n cannot be read as a number.', code: null },
    { reason: 'sent cannot be read as a time.', code: 'unreadable_time' },
  ]);
  assert.deepEqual(await remedies(problems), {
    twice: general,
    hour: 'Give its "formats" or "epoch" in silver.types.',
  });
  assert.equal(remedyForProblem({ code: 'from_a_later_version' }), general);
});

test('a table stores its mistakes as findings, beside the sentences that older versions use', async () => {
  const destination = await feed({ silver: { drop: ['secert'] } }, [{ id: 1, secret: 'x' }]);
  const { configuration } = await snapshotOf(destination.lake, 'silver.t');
  const text = 'At silver.drop: "secert" has matched nothing so far. Did you mean "secret"?';
  const finding = { code: 'unknown_name', args: { name: 'secert', suggestion: 'secret' } };
  assert.deepEqual(storedMistakes(configuration), [{ text, finding }]);
  assert.deepEqual(JSON.parse(configuration['silt.binding']).mistakes, [text]);
  assert.deepEqual(storedMistakes({ 'silt.binding': configuration['silt.binding'] }), [{ text, finding: undefined }]);

  await send(destination, [{ id: 2, secert: 'y' }], { first: 1 });
  await promotedWarm(destination);
  assert.deepEqual(storedMistakes((await snapshotOf(destination.lake, 'silver.t')).configuration), []);
});
