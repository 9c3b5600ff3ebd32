import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { encodePart } from '../../dist/src/bronze/encode-part.js';
import { madeUpTolls } from '../../dist/src/local/made-up-tolls.js';
import { Shaper } from '../../dist/src/shape/shaper.js';
import { parseLine, UsualLines } from '../../dist/src/sources/hub/recorded-line.js';
import { check, jsonObjects, jsonValues, serialize } from '../support/arbitraries.mjs';
import { pipelineOf } from '../support/lake.mjs';

/** Everything that would be stored, byte for byte. */
function stored(pipeline, bodies, isFast) {
  const shaper = new Shaper(isFast ? pipeline.shape : { ...pipeline.shape, onlyPivots: undefined });
  for (const [message, body] of bodies.entries()) shaper.addMessage(body, message);
  const { file, ...rest } = encodePart(shaper, [], [], pipeline, 0);
  return {
    recognised: shaper.recognised,
    table: { ...rest, parquet: file?.content, messages: shaper.messages, bytes: shaper.bytes },
  };
}

const damage = fc.option(
  fc.record({
    at: fc.nat(),
    cut: fc.nat(2),
    insert: fc.constantFrom('', '0', '-', '"', ',', '\\', '\n', '}', ']', 'e', '\xff', '"a":1,', '\\ud800'),
  }),
  { freq: 2 },
);

function damaged(text, harm) {
  const bytes = Buffer.from(text);
  const at = harm ? harm.at % bytes.length : 0;
  return harm
    ? Buffer.concat([bytes.subarray(0, at), Buffer.from(harm.insert, 'latin1'), bytes.subarray(at + harm.cut)])
    : bytes;
}

const label = fc.constantFrom('x', 'y', 'é', 7);
const oneKeyItems = fc.array(
  fc.tuple(label, jsonValues).map(([key, value]) => new Map([[String(key), value]])),
  { maxLength: 3 },
);
const pairItems = fc.array(
  fc.tuple(label, jsonValues).map(
    ([key, value]) =>
      new Map([
        ['k', key],
        ['v', value],
      ]),
  ),
  { maxLength: 3 },
);
const withLists = fc
  .tuple(jsonObjects, oneKeyItems, pairItems)
  .map(([object, list, pairs]) => new Map([...object, ['list', list], ['pairs', pairs]]));
const record = fc.oneof(jsonObjects, withLists);
const message = fc.record({
  value: fc.oneof(record, fc.array(record, { maxLength: 3 })),
  gap: fc.constantFrom('', '', ' ', '\r\n\t'),
  damage,
});

const PIPELINES = {
  'no pipeline': undefined,
  pivots: { bronze: { pivot: { list: {}, pairs: { name: 'k', value: 'v', prefix: 'p' } } } },
  allText: { bronze: { allText: true, columnLimit: 6 } },
};

for (const [name, parts] of Object.entries(PIPELINES)) {
  test(`known shapes give the same tables as the general path, with ${name}`, () => {
    const pipeline = pipelineOf(parts);
    let recognised = 0;
    const property = fc.property(fc.array(message, { minLength: 1, maxLength: 5 }), (messages) => {
      // Each once whole, so that its paths are known, and then perhaps damaged.
      const bodies = messages.flatMap(({ value, gap, damage: harm }) =>
        [undefined, harm].map((one) => damaged(serialize(value, gap), one)),
      );
      const [fast, general] = [true, false].map((isFast) => stored(pipeline, bodies, isFast));
      assert.deepEqual(fast.table, general.table);
      recognised += fast.recognised;
    });
    check(property, 500);
    assert.ok(recognised > 200, `only ${recognised} messages took the fast path`);
  });
}

test('all toll events but the first take the fast path', () => {
  assert.equal(
    stored(
      pipelineOf('tolls'),
      [...madeUpTolls(100)].map(({ body }) => body),
      true,
    ).recognised,
    99,
  );
});

test('a recorded line of the usual form reads as it does in general', () => {
  let recognised = 0;
  const event = fc.record({
    partitionId: fc.string({ unit: 'grapheme', maxLength: 2 }),
    sequenceNumber: fc.maxSafeNat().map((n) => n % 1e6),
    body: jsonValues,
  });
  const property = fc.property(event, damage, ({ partitionId, sequenceNumber, body }, harm) => {
    const text = JSON.stringify({
      partitionId,
      sequenceNumber,
      enqueuedTimeUtc: '2026-01-05T10:00:00.250Z',
      body: serialize(body),
    });
    const line = Buffer.from(damaged(text, harm).toString());
    const usual = new UsualLines(Buffer.concat([line, Buffer.from('\n')]));
    const fast = usual.read(0);
    if (fast) assert.deepEqual(fast, parseLine(line.subarray(0, usual.end)));
    recognised += fast ? 1 : 0;
  });
  check(property, 2000);
  assert.ok(recognised > 500);
});
