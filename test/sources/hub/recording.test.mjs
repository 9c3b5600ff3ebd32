import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sentenceOf } from '../../../dist/src/findings/finding.js';
import { readRecording } from '../../../dist/src/sources/hub/recording.js';

const events = Array.from({ length: 900 }, (_, n) => ({
  partitionId: '0',
  sequenceNumber: n,
  enqueuedTimeUtc: '2026-01-05T10:00:00Z',
  body: `{"n":${n},"s":"é"}`,
}));
const lines = events.map((event) => JSON.stringify(event));

async function read(text) {
  const bytes = Buffer.from(text);
  async function* parts() {
    for (let at = 0; at < bytes.length; at += 97) yield bytes.subarray(at, at + 97);
  }
  const found = { bodies: [], problems: [] };
  for await (const { bodies } of readRecording('r', parts(), 100, (problem) =>
    found.problems.push(sentenceOf(problem)),
  ))
    found.bodies.push(...bodies.map(String));
  return found;
}

for (const [what, text] of Object.entries({
  'an array': JSON.stringify(events),
  'a pretty array with a byte-order mark': `\ufeff${JSON.stringify(events, null, 2)}`,
  'pretty events': events.map((event) => JSON.stringify(event, null, 2)).join('\n'),
  'CR line ends': `${lines.join('\r')}\n`,
  'CR LF line ends': lines.join('\r\n'),
})) {
  test(`a recording as ${what}`, async () => {
    assert.deepEqual(await read(text), { bodies: events.map(({ body }) => body), problems: [] });
  });
}

test('a bad event costs only itself, and its place is named', async () => {
  const mixed = [lines[0], '{"n":1}', lines[1]];
  for (const [text, place] of [
    [`[${mixed}]`, /^r, item 2:/],
    [mixed.join('\r'), /^r, line 2:/],
  ]) {
    const { bodies, problems } = await read(text);
    assert.deepEqual([bodies.length, problems.length], [2, 1]);
    assert.match(problems[0], place);
  }
});
