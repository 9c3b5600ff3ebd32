import { madeUpTolls } from '../dist/src/local/made-up-tolls.js';
import { writeText } from './measure.mjs';

export function writeRecording(events) {
  function* lines() {
    for (const event of events) yield `${JSON.stringify({ ...event, body: event.body.toString() })}\n`;
  }
  return writeText('.jsonl', lines());
}

const tollFiles = new Map();

export function tollRecording(count) {
  if (!tollFiles.has(count)) tollFiles.set(count, writeRecording(madeUpTolls(count)));
  return tollFiles.get(count);
}

/** 400 columns of four types, of which each event has a tenth, and no two events the same. */
export function wideRecording(count) {
  let state = 1;
  const below = (limit) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % limit;
  };
  const values = [() => below(1e6), () => `value ${below(1000)}`, () => below(1e5) / 100, () => below(2) === 0];
  function* events() {
    for (let n = 0; n < count; n++) {
      const record = { id: n };
      for (let column = below(10); column < 400; column += 1 + below(19))
        record[`field_${column}`] = values[column % 4]();
      yield {
        partitionId: String(n % 4),
        sequenceNumber: n >> 2,
        enqueuedTimeUtc: new Date(1.7e12 + n).toISOString(),
        body: JSON.stringify(record),
      };
    }
  }
  return writeRecording(events());
}

/** Ten events a second for the `clicks` pipeline, each with two related products. No field changes its type. */
export function* madeUpClicks(count) {
  for (let n = 0; n < count; n++) {
    const related = (step) => ({
      relatedProductId: `${(n * step) % 997}`,
      relatedProductCategory: `Category ${(n + step) % 12}`,
    });
    const record = {
      eventType: n % 5 === 0 ? 'CLICK' : 'IMPRESSION',
      eventID: `e-${n}`,
      productId: `${(n * 31) % 997}`,
      userAgent: { platform: ['Windows', 'Android', 'iOS'][n % 3], browser: n % 7 < 3 ? 'Edge' : 'Firefox' },
      page_loading_seconds: n % 200 === 0 ? 41.5 : 0.25 + (n % 20) / 10,
      extraPayload: [related(17), related(43)],
    };
    yield {
      partitionId: String(n % 4),
      sequenceNumber: n >> 2,
      enqueuedTimeUtc: new Date(Date.UTC(2026, 0, 5) + 100 * n).toISOString(),
      body: JSON.stringify(record),
    };
  }
}
