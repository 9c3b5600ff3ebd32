import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { promote } from '../../dist/src/promote/promote.js';
import { check, jsonObjects, leaves, serialize, Written } from '../support/arbitraries.mjs';
import { destinationOf, query, reopened, send, snapshotOf } from '../support/lake.mjs';

/** JSON text with each number in one spelling, found without Silt's own parser. */
function canonical(text) {
  const quoted = text.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*/gis, (token) =>
    token[0] === '"' ? token : `{"#":"${exactly(token)}"}`,
  );
  return JSON.parse(quoted);
}

function exactly(number) {
  const [, sign, whole, fraction = '', power = 0] = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(number);
  const digits = (whole + fraction).replace(/0+$/, '');
  return /[1-9]/.test(digits) ? `${sign}${BigInt(digits)}e${Number(power) + whole.length - digits.length}` : '0';
}

function holds(cell, type, value) {
  if (Array.isArray(value))
    return type === 'string' && JSON.stringify(canonical(cell)) === JSON.stringify(canonical(serialize(value)));
  if (!(value instanceof Written))
    return type === 'timestamp' ? Date.parse(cell) === Date.parse(value) : cell === value;
  if (type === 'double')
    return /^-?\d+$/.test(value.text) ? BigInt(cell) === BigInt(value.text) : cell === Number(value.text);
  return exactly(String(cell)) === exactly(value.text);
}

async function assertEveryValueKept(lake, table, objects) {
  const columns = (await snapshotOf(lake, table)).columns.filter(({ metadata }) => 'silt.path' in metadata);
  assert.equal(new Set(columns.map(({ name }) => name.toLowerCase())).size, columns.length);
  const rows = await query(lake, `SELECT * FROM ${table} ORDER BY _sequence`);
  assert.equal(rows.length, objects.length);
  rows.forEach((row, index) => {
    const expected = new Map(leaves(objects[index]));
    const overflow = canonical(expected.has('_overflow') ? '{}' : (row._overflow ?? '{}'));
    const filled = columns.filter(({ name }) => row[name] !== null);
    assert.deepEqual(
      [...filled.map(({ metadata }) => metadata['silt.path']), ...Object.keys(overflow)].sort(),
      [...expected.keys()].sort(),
    );
    for (const [path, value] of Object.entries(overflow))
      assert.deepEqual(value, canonical(serialize(expected.get(path))));
    for (const { name, type, metadata } of filled) {
      const value = expected.get(metadata['silt.path']);
      assert.ok(holds(row[name], type, value), `${table}.${name} (${type}) is ${row[name]} for ${serialize(value)}`);
    }
  });
}

test('any JSON, split into any batches, keeps every value in every layer', () => {
  const batches = fc.array(fc.array(jsonObjects, { minLength: 1, maxLength: 4 }), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(batches, fc.constantFrom(4, 1000, 1000), async (all, columnLimit) => {
    let destination = destinationOf({ bronze: { columnLimit }, gold: { t: {} } });
    let first = 0;
    for (const objects of all) {
      await send(
        destination,
        objects.map((object) => serialize(object)),
        { first },
      );
      assert.deepEqual([...(await promote(destination)).failures], []);
      first += objects.length;
      destination = { ...destination, lake: reopened(destination.lake) };
    }
    for (const layer of ['bronze', 'silver', 'gold'])
      await assertEveryValueKept(destination.lake, `${layer}.t`, all.flat());
  });
  return check(property, 25);
});
