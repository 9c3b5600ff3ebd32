import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { Session, SqlError } from '../../dist/src/engine/session.js';
import { Binding } from '../../dist/src/follow/binding.js';
import { generateCase } from './case.mjs';
import { failureOf } from './check.mjs';
import { shrink } from './shrink.mjs';

const productModule = (path) => createRequire(import.meta.url)(`../../dist/src/${path}.js`);

/** Finds a case that fails this check while the product is broken, and that passes once it is whole again. */
async function assertNoticed(t, check, isCandidate = () => true) {
  for (let seed = 1; seed <= 100; seed++) {
    const testCase = generateCase(seed);
    if (!isCandidate(testCase) || !(await failureOf(testCase))?.check.startsWith(check)) continue;
    t.mock.restoreAll();
    return assert.equal(await failureOf(testCase), undefined);
  }
  assert.fail(`No case failed with "${check}".`);
}

/** Breaks the product by changing the text of its statements. */
function mockSql(t, change) {
  for (const method of ['run', 'rows']) {
    const original = Session.prototype[method];
    t.mock.method(Session.prototype, method, async function (sql) {
      return original.call(this, change(sql));
    });
  }
}

test('the generator notices when drift starts no rebuild', async (t) => {
  t.mock.method(Binding.prototype, 'requireRebuild', () => {});
  // Few generated cases need such a rebuild, so this one is written out.
  const testCase = {
    seed: 1,
    pipeline: { silver: { where: 'amount < cost' } },
    batches: [[{ amount: '9', cost: '10' }], [{ amount: 1, cost: 2 }]],
    numeralShare: 0,
  };
  assert.equal((await failureOf(testCase))?.check, 'a rebuild changes silver.t');
  t.mock.restoreAll();
  assert.equal(await failureOf(testCase), undefined);
});

test('it notices when a result depends on the batches', async (t) => {
  // A value's sibling column is ignored, so what is read depends on the type that the field's first batch gave it.
  const fields = productModule('follow/fields/field');
  const { findField, fieldOfMembers } = fields;
  t.mock.method(fields, 'findField', (columns, name) => {
    const field = findField(columns, name);
    return field && fieldOfMembers(field.name, field.id, field.members.slice(0, 1), field.columns.slice(0, 1));
  });
  await assertNoticed(t, 'batching changes');
});

test('it notices when numerals are not read as numbers', async (t) => {
  mockSql(t, (sql) => sql.replace(/regexp_full_match\(/g, 'false AND $&'));
  await assertNoticed(t, 'sending numerals changes');
});

test('it notices when a rebuild loses the rows whose input has expired', async (t) => {
  t.mock.method(productModule('follow/expired-input'), 'formerTableOf', async () => undefined);
  await assertNoticed(t, 'expiry changes', ({ expiry }) => expiry !== undefined);
});

test('it notices when a table fails, and shrinks the case', async (t) => {
  mockSql(t, (sql) => {
    if (sql.startsWith('COPY')) throw new SqlError('Broken.');
    return sql;
  });
  const testCase = generateCase(1);
  const smallest = await shrink(testCase, await failureOf(testCase));
  assert.equal(smallest.failure.check, 'a table fails');
  assert.ok(smallest.testCase.batches.flat().length <= 2);
});
