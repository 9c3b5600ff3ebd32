import { setTimeout } from 'node:timers/promises';
import { storeEvents } from '../dist/src/app/events.js';
import { Lake } from '../dist/src/lake/lake.js';
import { compilePipeline } from '../dist/src/pipeline/pipeline.js';
import { promote } from '../dist/src/promote/promote.js';
import { FolderStore } from '../dist/src/storage/folder-store.js';
import { newPath } from './measure.mjs';

export const START = Date.UTC(2026, 0, 5);

export function newDestination(parts = {}, store = new FolderStore(newPath())) {
  return { lake: new Lake(store), pipeline: compilePipeline({ version: 1, name: 't', ...parts }, 'file'), table: 't' };
}

/** Through the Event Hubs function's own code. Event `n` is enqueued `n` tenths of a second after the start. */
export function store(destination, first, bodies, partitionId = '0') {
  const sequenceNumberArray = bodies.map((_, index) => first + index);
  const enqueuedTimeUtcArray = sequenceNumberArray.map((sequence) => new Date(START + 100 * sequence));
  const metadata = { partitionContext: { partitionId }, sequenceNumberArray, enqueuedTimeUtcArray };
  return storeEvents(destination, { bodies: bodies.map((body) => Buffer.from(JSON.stringify(body))), metadata });
}

export async function promoteAll(destination) {
  const { failures } = await promote(destination);
  if (failures.size > 0) throw new Error([...failures].join('\n'));
}

export async function milliseconds(action) {
  const started = performance.now();
  await action();
  return performance.now() - started;
}

/** A store that tells of each call, and makes it take longer. */
export function watched(inner, { onCall, delayMs = 0 }) {
  const wrapped = { description: inner.description };
  for (const method of ['read', 'create', 'write', 'upload', 'localize', 'move', 'page', 'list', 'folders', 'remove']) {
    wrapped[method] = async (...args) => {
      if (delayMs > 0) await setTimeout(delayMs / 2);
      const result = await inner[method](...args);
      if (delayMs > 0) await setTimeout(delayMs / 2);
      onCall?.(method, args[0], result);
      return result;
    };
  }
  return wrapped;
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
