import assert from 'node:assert/strict';
import { promote } from '../../dist/src/promote/promote.js';
import { destinationOf, query, send, snapshotOf } from './lake.mjs';

/** By the same process as before, and with no failure. */
export async function promotedWarm(destination, options) {
  const report = await promote(destination, options);
  assert.deepEqual([...report.failures], []);
  return report;
}

/** Sends each batch, and promotes it. Gives the lake, and all that the runs said. */
export async function feed(parts, ...batches) {
  const destination = destinationOf(parts);
  const notices = [];
  let first = 0;
  for (const batch of batches) {
    await send(destination, batch, { first });
    first += batch.length;
    const report = await promotedWarm(destination);
    notices.push(...report.notices);
  }
  return { ...destination, notices: notices.join('\n') };
}

/** The lakes that some records give in one batch, and in a batch each. */
export async function eachWay(parts, bodies) {
  const together = await feed(parts, bodies);
  const apart = await feed(parts, ...bodies.map((body) => [body]));
  return [together.lake, apart.lake];
}

/** A table's problems as `sequence:expression:value`. */
export async function problemsOf(lake, table) {
  if (!(await snapshotOf(lake, `${table}_problems`)).exists) return [];
  const rows = await query(
    lake,
    `SELECT concat_ws(':', _sequence, expression, value) AS text FROM ${table}_problems ORDER BY 1`,
  );
  return rows.map(({ text }) => text);
}
