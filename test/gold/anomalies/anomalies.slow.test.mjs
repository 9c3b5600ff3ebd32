import assert from 'node:assert/strict';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { withSession } from '../../../dist/src/engine/session.js';
import { check } from '../../support/arbitraries.mjs';
import { workspace } from '../../support/cli.mjs';
import { query, range, values } from '../../support/lake.mjs';
import { assertSameRows, deliver, schedules } from '../../support/schedules.mjs';

test('anomalies equal a scoring of all rows, and a null feature is none', async () => {
  const centres = [
    [0, 0],
    [10, 10],
  ];
  const parts = {
    gold: {
      odd: {
        anomalies: { model: { version: 1, kind: 'kmeans', features: ['x', 'y'], centres }, clusters: [1], distance: 4 },
      },
    },
  };
  const coordinate = fc.option(fc.integer({ min: -12, max: 24 }).map((n) => n / 2));
  const points = fc.array(fc.record({ x: coordinate, y: coordinate }), { minLength: 1, maxLength: 20, size: 'max' });
  const property = fc.asyncProperty(points, schedules, async (list, schedule) => {
    const lake = await deliver(
      parts,
      list.map((point, id) => ({ id, ...point })),
      schedule,
    );
    const expected = list.flatMap(({ x, y }, id) => {
      const distances = centres.map(([a, b]) => Math.sqrt((x - a) ** 2 + (y - b) ** 2));
      const cluster = distances.indexOf(Math.min(...distances));
      return x !== null && y !== null && (cluster === 1 || distances[0] > 4)
        ? [{ id, cluster, distance: distances[cluster] }]
        : [];
    });
    assertSameRows(await query(lake, 'SELECT id, cluster, distance FROM gold.odd'), expected);
  });
  await check(property, 8);
});

test('train gives the same model for the same seed, and rows record its version', async () => {
  const { silt, save, lake } = workspace();
  await silt([
    'ingest',
    save(
      't.json',
      range(0, 200).map((id) => ({ id, x: id % 50 === 0 ? 100 + id / 50 : id % 3 })),
    ),
  ]);
  const [first, again] = [
    await silt(['train', 'silver.t', '--features', 'x', '--standardize']),
    await silt(['train', 'silver.t', '--features', 'x', '--standardize']),
  ];
  assert.equal(first.stdout, again.stdout);
  save('model.json', first.stdout);
  const pipeline = save('p.json', {
    version: 1,
    name: 't',
    gold: { odd: { anomalies: { model: 'model.json', clusters: [1] }, select: { id: 'id' } } },
  });
  await silt(['promote', '--pipeline', pipeline]);
  const [, version] = /version is (\w+)/.exec(first.stderr);
  assert.deepEqual(
    await query(lake, 'FROM gold.odd ORDER BY id'),
    [0, 50, 100, 150].map((id) => ({ id, model_version: version })),
  );
  assert.match((await silt(['train', 'silver.t', '--features', 'z'], { exits: 2 })).stderr, /no column "z"/);
});

test('a model in Spark ML’s layout is imported, with sparse centres and its distance measure', async () => {
  const { bare, silt, save, cwd, lake } = workspace();
  save('m/metadata/part-00000', {
    class: 'org.apache.spark.ml.clustering.KMeansModel',
    paramMap: { distanceMeasure: 'cosine' },
  });
  mkdirSync(join(cwd, 'm/data'));
  const centres = `(1, {type: 0, size: 2, indices: [1], values: [1e0]}), (0, {type: 1, size: NULL, indices: NULL, values: [9e0, 0e0]})`;
  await withSession((session) =>
    session.run(`COPY (FROM (VALUES ${centres}) t(clusterIdx, clusterCenter)) TO '${cwd}/m/data/part-0.parquet'`),
  );
  const model = JSON.parse((await bare(['train', '--from-spark', 'm', '--features', 'x,y'])).stdout);
  const pipeline = save('p.json', {
    version: 1,
    name: 't',
    gold: { all: { anomalies: { model, clusters: [1], keep: 'all' } } },
  });
  await silt(['ingest', save('t.json', '[{"x":1,"y":0.5},{"x":8,"y":9},{"x":0,"y":0}]'), '--pipeline', pipeline]);
  assert.deepEqual(await values(lake, 'SELECT cluster FROM gold.all ORDER BY _index'), [0, 1, null]);
});
