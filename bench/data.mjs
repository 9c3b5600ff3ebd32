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
