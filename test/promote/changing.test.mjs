import assert from 'node:assert/strict';
import { test } from 'node:test';
import { promote } from '../../dist/src/promote/promote.js';
import { feed } from '../support/feed.mjs';
import { destinationOf, send, values } from '../support/lake.mjs';

const failuresOf = async (destination, options) => [...(await promote(destination, options)).failures].join('\n');

test('spacing and the case of keywords are no change, and a literal is', async () => {
  const gold = (sql) => ({ gold: { g: { sql } } });
  const { lake } = await feed(gold("select n from silver.t where s<>'a  b'"), [{ n: 1, s: 'a b' }]);
  assert.equal(await failuresOf(destinationOf(gold("SELECT n\nFROM silver.t WHERE s <> 'a  b'"), lake)), '');
  for (const literal of ['a b', 'A  b']) {
    const changed = destinationOf(gold(`select n from silver.t where s<>'${literal}'`), lake);
    assert.match(await failuresOf(changed), /gold\.g was made by another definition/);
  }
});

for (const [kind, definition] of Object.entries({
  rows: { select: { n: 'n' } },
  SQL: { sql: 'SELECT n FROM silver.{table}' },
})) {
  test(`a second pipeline cannot rebuild a table of ${kind} that another made`, async () => {
    const { lake } = await feed({ gold: { shared: definition } }, [{ n: 1 }]);
    const second = destinationOf({ name: 'u', gold: { shared: definition } }, lake);
    await send(second, [{ n: 2 }]);
    assert.match(await failuresOf(second, { rebuild: true }), /gold\.shared belongs to the pipeline "t".*another name/);
    assert.deepEqual(await values(lake, 'SELECT n FROM gold.shared'), [1]);
  });
}

test('SQL tables run in the order of what they read, and a circle is named', async () => {
  const gold = {
    last: { sql: 'SELECT n + 1 AS n FROM gold.first' },
    first: { sql: 'SELECT sum(n) AS n FROM silver.t' },
  };
  const { lake } = await feed({ gold }, [{ n: 1 }], [{ n: 2 }]);
  assert.deepEqual(await values(lake, 'SELECT n FROM gold.last'), [4]);
  const circle = destinationOf({ gold: { a: { sql: 'FROM gold.b' }, b: { sql: 'FROM gold.a' } } });
  await send(circle, [{ n: 1 }]);
  assert.match(await failuresOf(circle), /circle: gold\.a reads gold\.b reads gold\.a/);
  assert.deepEqual(await values(circle.lake, 'SELECT n FROM silver.t'), [1]);
});
