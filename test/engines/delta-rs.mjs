// Silt beside delta-rs. `npm run test:engines` runs this; it needs Python, so `npm test` does not.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { pythonWith } from '../../scripts/python.mjs';
import { ROOT, recording, run, workspace } from '../support/cli.mjs';
import { range, values } from '../support/lake.mjs';

const python = pythonWith(join(ROOT, 'test/engines/requirements.txt'));
const PRELUDE = `
import json, pathlib, pyarrow as pa, pyarrow.parquet as pq
from deltalake import CommitProperties, DeltaTable, Transaction, write_deltalake
def table(name): return DeltaTable("lake/" + name.replace(".", "/"))
def rows(name): return table(name).to_pyarrow_table(engine="datafusion").to_pylist()
def show(value): print(json.dumps(value, default=str))
`;
const deltaRs = async ({ cwd }, code) =>
  JSON.parse((await run(python, ['-c', PRELUDE + code], { cwd })).stdout || 'null');

function replayNumbers({ silt, save }, first, end, ...flags) {
  const file = save(
    'events.jsonl',
    recording(
      range(first, end).map((n) => ({ n })),
      first,
    ),
  );
  return silt(['replay', file, '--table', 't', '--batch-size', '2', ...flags]);
}

test('delta-rs reads every table of the shipped pipelines, before and after upkeep', async () => {
  const space = workspace();
  const sample = (name) => join(ROOT, 'pipelines/samples', name);
  for (const name of ['tolls', 'sales', 'clicks', 'debezium'])
    await space.silt(['replay', sample(`${name}.jsonl`), '--pipeline', name, '--batch-size', '1']);
  await space.silt(['ingest', sample('cdc'), '--pipeline', 'cdc']);
  await space.silt(['ingest', sample('real_estate.json'), '--pipeline', 'real_estate']);
  const { lake } = space;
  const counts = {};
  for (const layer of ['bronze', 'silver', 'gold', 'quarantine']) {
    for (const name of await lake.tableNames(layer))
      [counts[`${layer}.${name}`]] = await values(lake, `SELECT count(*) FROM ${layer}.${name}`);
  }
  assert.ok(Object.keys(counts).length >= 18);
  for (const _ of ['before', 'after']) {
    assert.deepEqual(
      await deltaRs(space, `show({name: len(rows(name)) for name in ${JSON.stringify(Object.keys(counts))}})`),
      counts,
    );
    await space.silt(['maintain']);
  }
});

test('delta-rs reads each type exactly, from a checkpoint alone', async () => {
  const space = workspace();
  const schema = { properties: { money: { decimal: [38, 2] }, small: { decimal: [5, 2] }, day: { format: 'date' } } };
  const pipeline = space.save('p.json', {
    version: 1,
    name: 't',
    bronze: { schema },
    silver: { partitionBy: ['text'] },
  });
  const body =
    '{"money":"-123456789012345678901.23","small":1.5,"day":"1999-12-31","long":9007199254740993,"half":0.5,"yes":true,"text":"a/b: 100% 東京","at":"1960-01-01T00:00:00.000001+01:00"}';
  await space.silt([
    'replay',
    space.save('e.jsonl', recording([body, '{}'])),
    '--pipeline',
    pipeline,
    '--batch-size',
    '1',
  ]);
  await space.silt(['maintain']);
  await space.lake.store.remove('bronze/t/_delta_log/00000000000000000000.json');
  const expected = [
    '-123456789012345678901.23',
    '1.50',
    '1999-12-31',
    '9007199254740993',
    '0.5',
    'True',
    'a/b: 100% 東京',
    '1959-12-31 23:00:00.000001+00:00',
  ];
  for (const name of ['bronze.t', 'silver.t']) {
    const code = `show([[str(r[c]) for c in ${JSON.stringify(Object.keys(JSON.parse(body)))}] for r in rows("${name}") if r["yes"]])`;
    assert.deepEqual(await deltaRs(space, code), [expected]);
  }
});

test('Silt goes on after delta-rs appends, compacts, and leaves a multi-part checkpoint', async () => {
  const space = workspace();
  await replayNumbers(space, 0, 6);
  await deltaRs(
    space,
    `
position = CommitProperties(app_transactions=[Transaction("other", 2**62 + 1)])
write_deltalake(table("bronze.t"), pa.table({"n": [100]}), mode="append", schema_mode="merge", commit_properties=position)
table("bronze.t").optimize.compact()
table("bronze.t").create_checkpoint()
log = pathlib.Path("lake/bronze/t/_delta_log")
[whole] = log.glob("*.checkpoint.parquet")
actions = pq.read_table(whole)
for part, piece in enumerate([actions.slice(0, 3), actions.slice(3)], 1):
    pq.write_table(piece, log / whole.name.replace("parquet", f"{part:010}.{2:010}.parquet"))
for gone in [whole, log / "_last_checkpoint", log / f"{0:020}.json"]: gone.unlink()
`,
  );
  await replayNumbers(space, 0, 8);
  assert.deepEqual(await values(space.lake, 'SELECT n FROM silver.t ORDER BY n'), [...range(0, 8), 100]);
  await space.silt(['maintain']);
  assert.equal(
    await deltaRs(space, 'show(str(table("bronze.t").transaction_version("other")))'),
    '4611686018427387905',
  );
});

test('rows that delta-rs deletes go from silver too', async () => {
  const space = workspace();
  await replayNumbers(space, 0, 4);
  await deltaRs(space, 'table("bronze.t").delete("n = 1")');
  await space.silt(['promote']);
  assert.deepEqual(await values(space.lake, 'SELECT n FROM silver.t ORDER BY n'), [0, 2, 3]);
});

test('a table to which delta-rs added a constraint is refused by name, and left as it is', async () => {
  const space = workspace();
  await replayNumbers(space, 0, 4);
  await deltaRs(space, 'table("bronze.t").alter.add_constraint({"small": "n < 9"})');
  const files = await space.lake.store.list('bronze');
  assert.match((await space.silt(['maintain'], { exits: 1 })).stderr, /checkConstraints/);
  assert.deepEqual(await space.lake.store.list('bronze'), files);
});
