import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ExampleNames } from '../../dist/src/shape/records/examples.js';
import { RecordPicker } from '../../dist/src/shape/records/pick.js';
import { streamPieces } from '../../dist/src/sources/files/pieces.js';
import { recording, workspace } from '../support/cli.mjs';
import { query, range } from '../support/lake.mjs';

const pipelineWith = (bronze) => ({ version: 1, name: 't', bronze });

test('the same fields are named whether a document is whole or streamed', async () => {
  const document = {
    a: 1,
    none: null,
    meta: { kept: 1, lost: 2 },
    whole: { x: 1 },
    data: [{ id: 1, rows: [{ n: 1 }], 'b.c': 2 }, { bare: 1 }],
    after: { deep: 1 },
  };
  const picker = new RecordPicker('data[].rows', { k: 'meta.kept', w: 'whole', id: 'data[].id' });
  for (const wholeBytes of [0, 50, 1000]) {
    const unkept = new ExampleNames();
    const options = { picker, keepSpelling: false, wholeBytes, unkept };
    for await (const _ of streamPieces([Buffer.from(JSON.stringify(document))], options));
    assert.deepEqual([...unkept.names].sort(), ['a', 'after', 'data.b\\.c', 'data.bare', 'meta.lost']);
  }
});

test('a run of many batches has one short notice of each kind', async () => {
  const { silt, save } = workspace();
  const bodies = range(0, 30).map((n) => ({ [`around${n}`]: 1, lines: [{ [`field${n}`]: 1 }] }));
  const pipeline = save('p.json', pipelineWith({ records: 'lines', columnLimit: 2 }));
  const { stderr } = await silt([
    'replay',
    save('r.jsonl', recording(bodies)),
    '--pipeline',
    pipeline,
    '--batch-size',
    '10',
  ]);
  assert.equal(stderr.match(/around0, .*around19 and more\. .*bronze\.keep/g).length, 1);
  assert.equal(stderr.match(/_overflow as JSON: field2, .*field21 and more/g).length, 1);
  assert.equal(stderr.match(/^bronze\.t (leaves|is at)/gm).length, 2);
});

test('files name what they leave out, also when they replace a table', async () => {
  for (const mode of ['append', 'replace']) {
    const { silt, save } = workspace();
    save('in/a.json', { coupon: 1, lines: [{ n: 1 }] });
    save('in/b.json', { note: 1, lines: [{ n: 2 }] });
    for (const name of ['towns.csv', '_SUCCESS', '.DS_Store', '_delta_log/0.crc']) save(`in/${name}`, 'x');
    const { stderr } = await silt([
      'ingest',
      'in',
      '--pipeline',
      save('p.json', pipelineWith({ records: 'lines', mode })),
    ]);
    assert.match(stderr, /around "lines": coupon, note\./);
    assert.match(stderr, /Passed over 1 file in in: towns\.csv\./);
  }
});

test('a CSV file that is named as JSON is refused once, by every command that reads it', async () => {
  const { bare, silt, save, lake } = workspace();
  const file = save('t.json', 'id\tname\n1\tAvon\n2\tBath\n');
  const runs = [
    await silt(['ingest', file], { exits: 1 }),
    await silt(['replay', file], { exits: 1 }),
    await bare(['init', file], { exits: 1 }),
  ];
  for (const { stderr } of runs) assert.equal(stderr.match(/looks like CSV/g).length, 1);
  await silt(['redrive', '--table', 't']);
  assert.deepEqual(await query(lake, 'SELECT count(*) AS n FROM quarantine.t'), [{ n: 1 }]);
});
