import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { Lake } from '../../dist/src/lake/lake.js';
import { promote } from '../../dist/src/promote/promote.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';
import {
  destinationOf,
  range,
  records,
  reopened,
  save,
  send,
  snapshotOf,
  tempFolder,
  values,
} from '../support/lake.mjs';
import { promoted } from '../support/schedules.mjs';

async function filesOf(lake, table) {
  return [...(await snapshotOf(reopened(lake), table)).files.values()];
}

/** For each file of a table, whether it has the bytes and the statistics of one of bronze's. */
async function copiesIn({ lake }, table = 'silver.t') {
  const contents = async (name) => {
    const read = (file) => lake.store.read(`${name.replace('.', '/')}/${file.path}`);
    const files = await filesOf(lake, name);
    return Promise.all(files.map(async (file) => file.stats + (await read(file)).toString('base64')));
  };
  const originals = await contents('bronze.t');
  return (await contents(table)).map((content) => originals.includes(content));
}

async function withSteps(parts, ...batches) {
  const destination = destinationOf(parts);
  for (const [index, batch] of batches.entries()) {
    await send(destination, batch, { first: 10 * index });
    await promoted(destination);
  }
  return destination;
}

test('silver and gold that add nothing take the files as they are, while fields come and go', async () => {
  const destination = await withSteps({ gold: { g: {} } }, [{ a: 1, b: 'x' }], [{ c: true }], [{ a: 'text' }]);
  for (const table of ['silver.t', 'gold.g']) {
    assert.deepEqual(await copiesIn(destination, table), [true, true, true]);
    assert.deepEqual(await records(destination.lake, table), [{ a: 1, b: 'x' }, { c: true }, { a__string: 'text' }]);
  }
});

test('types that bronze already has do not prevent a copy', async () => {
  const schema = { type: 'object', properties: { n: { type: 'integer' }, s: { type: 'string' } } };
  const parts = { bronze: { schema }, silver: { types: { x: 'double' } } };
  assert.deepEqual(await copiesIn(await withSteps(parts, [{ n: 1, s: 'a', x: 0.5 }])), [true]);
});

for (const [silver, expected] of [
  [{ drop: ['b'] }, [{ a: 1 }, { a: 1 }]],
  [
    { rename: { a: 'b', b: 'a' } },
    [
      { b: 1, a: 2 },
      { b: 1, a: 3 },
    ],
  ],
  [{ where: 'b = 3' }, [{ a: 1, b: 3 }]],
  [
    { types: { a: 'string' } },
    [
      { a: '1', b: 2 },
      { a: '1', b: 3 },
    ],
  ],
  [{ unique: { by: 'a', within: '1d' } }, [{ a: 1, b: 2 }]],
  [
    { partitionBy: ['a'] },
    [
      { a: 1, b: 2 },
      { a: 1, b: 3 },
    ],
  ],
]) {
  test(`${Object.keys(silver)} prevents a copy`, async () => {
    const destination = await withSteps({ silver }, [
      { a: 1, b: 2 },
      { a: 1, b: 3 },
    ]);
    assert.deepEqual(await copiesIn(destination), [false]);
    assert.deepEqual(await records(destination.lake, 'silver.t'), expected);
  });
}

test('copies give way once numbers must be folded', async () => {
  const destination = await withSteps({}, [{ a: 1 }], [{ a: 0.5 }], [{ a: 2 }]);
  assert.deepEqual(await copiesIn(destination), [false, false]);
  assert.deepEqual(await records(destination.lake, 'silver.t'), [{ a: 1 }, { a: 0.5 }, { a: 2 }]);
});

test('a backlog of small files becomes one, and large ones are copied, in a rebuild too', async () => {
  for (const [size, expected] of [
    [10, [false]],
    [5000, [true, true, true]],
  ]) {
    const destination = destinationOf({});
    for (const n of range(0, 3))
      await send(
        destination,
        range(0, size).map((a) => ({ a })),
        { first: n * size },
      );
    for (const rebuild of [false, true]) {
      await promote(destination, { rebuild });
      assert.deepEqual(await copiesIn(destination), expected);
      assert.deepEqual(await values(destination.lake, 'SELECT count(*) FROM silver.t'), [3 * size]);
    }
  }
});

test("a file whose statistics are not Silt's is read, and one that was cut short is refused", async () => {
  const destination = destinationOf({});
  const { lake } = destination;
  await send(destination, [{ a: 1 }]);
  const [file] = await filesOf(lake, 'bronze.t');
  await lake.table('bronze', 't').commit(() => ({ operation: 'OPTIMIZE', adds: [{ ...file, tags: {} }] }));
  await promoted(destination);
  assert.deepEqual(await copiesIn(destination), [false]);

  await send(destination, [{ a: 2 }], { first: 1 });
  const path = `bronze/t/${(await filesOf(lake, 'bronze.t')).at(-1).path}`;
  await lake.store.write(path, (await lake.store.read(path)).subarray(0, 50));
  assert.equal((await promote(destination)).failures.size, 1);
  assert.deepEqual(await records(lake, 'silver.t'), [{ a: 1 }]);
});

test('a file goes to bronze and silver without DuckDB being loaded', async () => {
  const folder = tempFolder();
  const check =
    "process.on('exit', () => console.log(Object.keys(require.cache).filter((name) => /@duckdb/.test(name))))";
  const main = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));
  const command = ['ingest', save(folder, 't.jsonl', '{"a":1}\n'), '--lake', join(folder, 'lake')];
  const output = execFileSync(process.execPath, ['--require', save(folder, 'check.cjs', check), main, ...command]);
  assert.equal(output.toString().trim(), '[]');
  assert.deepEqual(await records(new Lake(new FolderStore(join(folder, 'lake'))), 'silver.t', '_index'), [{ a: 1 }]);
});
