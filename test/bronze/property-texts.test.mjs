import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { fieldsWithEvents } from '../../dist/src/bronze/events/event-fields.js';
import { EVENT_MARK, EvolvingSchema } from '../../dist/src/schema/columns.js';
import { Shaper } from '../../dist/src/shape/shaper.js';
import { holdsOnlyPositions, MORE_THAN_POSITION } from '../../dist/src/sources/hub/system-properties.js';
import { readTriggerProperties } from '../../dist/src/sources/hub/trigger-properties.js';
import { check, jsonObjects, jsonValues, serialize } from '../support/arbitraries.mjs';
import { damage, damaged } from '../support/damage.mjs';
import { pipelineOf } from '../support/lake.mjs';
import { stored } from '../support/stored.mjs';

const mostly = (usual) => fc.oneof({ weight: 12, arbitrary: usual }, jsonValues);

test('the host’s lists of properties give the columns that their objects give', () => {
  const pipeline = pipelineOf({});
  const key = mostly(fc.constantFrom('k', '2026-01-05T10:00:00Z', null));
  const others = fc.oneof(
    jsonObjects,
    fc.constantFrom([], [['Offset', 5]], [['Offset', 7]], [['Offse7', 7]], [['a', null]], [['a', 1111]]),
  );
  const system = fc
    .tuple(others, fc.option(key, { freq: 2, nil: undefined }), fc.option(key, { freq: 2, nil: undefined }))
    .map(([rest, key, otherKey]) => {
      const keys =
        key === undefined
          ? []
          : [
              ['x-opt-partition-key', key],
              ['PartitionKey', otherKey ?? key],
            ];
      return new Map([['SequenceNumber', 1], ['x-opt-enqueued-time', 'then'], ...keys, ...rest]);
    });
  const event = fc.record({
    body: fc.constantFrom('{"a":1}', '[{"a":1},{"_property_a":2}]', '[]'),
    own: mostly(jsonObjects),
    system,
  });
  let read = 0;
  const property = fc.property(fc.array(event, { minLength: 1, maxLength: 4 }), (events) => {
    const listOfAll = (part) => ({ json: serialize(events.map((one) => one[part])) });
    const raw = { PropertiesArray: listOfAll('own'), SystemPropertiesArray: listOfAll('system') };
    const carried = readTriggerProperties(events.length, {}, raw, assert.fail);
    const [fast, plain] = [carried, { at: carried.at }].map((given) => {
      const shaper = new Shaper(pipeline.shape);
      for (const [message, { body }] of events.entries()) shaper.addMessage(Buffer.from(body), message);
      const fields = fieldsWithEvents(shaper, given, pipeline.bind);
      if (fields.some(({ path, packed }) => packed && path.startsWith(EVENT_MARK))) read++;
      return stored(shaper, new EvolvingSchema([]), pipeline, fields);
    });
    assert.deepEqual(fast, plain);
  });
  check(property, 200);
  assert.ok(read > 30, `the reader read only ${read} batches`);
});

test('a list is passed over only if it holds nothing but positions, wherever its one other property is', () => {
  const position = (n) => {
    const time = new Date(1.7e12 + 50 * n).toISOString().replace(/\.?0*Z$/, '');
    return { 'x-opt-offset': 512 * n, SequenceNumber: n, PartitionKey: null, EnqueuedTimeUtc: time };
  };
  const usual = Array.from({ length: 2000 }, (_, n) => position(n));
  for (const indent of [0, 1]) assert.equal(holdsOnlyPositions(JSON.stringify(usual, null, indent)), true);

  // As one byte, Ő would be a P.
  const others = [
    { to: 1 },
    { PartitionKey: 'null' },
    { PartitionKey: 1234 },
    { PartitionKey: undefined, ŐartitionKey: null },
  ];
  const property = fc.property(fc.nat(1999), fc.constantFrom(...others), (place, other) => {
    assert.equal(holdsOnlyPositions(JSON.stringify(usual.with(place, { ...usual[place], ...other }))), false);
  });
  check(property, 40);

  const short = JSON.stringify(usual.slice(98, 102));
  const afterDamage = fc.property(damage, (harm) => {
    const list = damaged(short, harm).toString();
    assert.ok(!holdsOnlyPositions(list) || !MORE_THAN_POSITION.test(list));
  });
  check(afterDamage, 300);
});

test('a long list of properties keeps characters past ASCII', () => {
  const pipeline = pipelineOf({});
  // As one byte, İ would be the digit 0.
  for (const name of ['plain', 'é', 'İ', '😀']) {
    const own = JSON.stringify([{ filler: 'x'.repeat(5000), name }]);
    const raw = { PropertiesArray: { json: own }, SystemPropertiesArray: { json: '[{}]' } };
    const shaper = new Shaper(pipeline.shape);
    shaper.addMessage(Buffer.from('{"a":1}'), 0);
    const fields = fieldsWithEvents(shaper, readTriggerProperties(1, {}, raw, assert.fail), pipeline.bind);
    assert.equal(fields.find((field) => field.name === '_property_name').packed.textAt(0), name);
  }
});

test('user-id, of which the host sends only the length, gets no column on either path', () => {
  const pipeline = pipelineOf({});
  const system = '[{"user-id":{"Length":5,"IsEmpty":false},"to":"x"}]';
  const raw = { PropertiesArray: { json: '[{}]' }, SystemPropertiesArray: { json: system } };
  const carried = readTriggerProperties(1, {}, raw, assert.fail);
  for (const given of [carried, { at: carried.at }]) {
    const shaper = new Shaper(pipeline.shape);
    shaper.addMessage(Buffer.from('{"a":1}'), 0);
    const names = fieldsWithEvents(shaper, given, pipeline.bind).map(({ name }) => name);
    assert.deepEqual(names.sort(), ['_system_to', 'a']);
  }
});

test('properties that the host could not write as JSON are reported', () => {
  const typeName = 'System.Collections.Generic.IDictionary`2[System.String,System.Object][]';
  const codes = [];
  const raw = { PropertiesArray: { string: typeName }, SystemPropertiesArray: { json: '[{"to":"x"}]' } };
  const carried = readTriggerProperties(1, { propertiesArray: typeName }, raw, ({ code }) => codes.push(code));
  assert.deepEqual([codes, carried.at(0)], [['event_properties_unreadable'], { systemProperties: { to: 'x' } }]);
});
