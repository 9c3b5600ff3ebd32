import assert from 'node:assert/strict';
import { test } from 'node:test';
import { withSession } from '../../dist/src/engine/session.js';

test('a stream that fails part of the way through says why', async () => {
  let rows = 0;
  const read = async (session) => {
    const sql = "SELECT (CASE WHEN range = 900000 THEN 'x' ELSE '1' END)::INT, repeat('y', 20) FROM range(1000000)";
    for await (const batch of session.stream(sql)) rows += batch.length;
  };
  await assert.rejects(withSession(read), /Could not convert string 'x'/);
  assert.ok(rows > 0, 'it failed before its first row');
});
