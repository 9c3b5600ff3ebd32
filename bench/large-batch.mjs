// node large-batch.mjs LAKE SHAPE EVENTS KB PARTITIONS: batches through the Event Hubs function, all at once.
// Prints the process's memory, in MB, once it holds the bodies.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { LocalHost } from '../dist/src/local/host.js';

const [lake, shape, ...numbers] = process.argv.slice(2);
const [count, kilobytes, partitions] = numbers.map(Number);
const bytes = 1000 * kilobytes;
const text = (length) => randomBytes(length / 2).toString('hex');
const items = () => Array.from({ length: bytes / 50 }, (_, n) => ({ sensor: text(12), n, value: n / 8, ok: true }));
const SHAPES = {
  text: () => JSON.stringify({ text: text(bytes) }),
  records: () => JSON.stringify(items()),
  broken: () => `{${text(bytes)}`,
};

const pipeline = `${lake}.json`;
writeFileSync(pipeline, JSON.stringify({ version: 1, name: 't', source: { eventHub: 't', connection: 'HUB' } }));
const host = new LocalHost({ settings: { SILT_LAKE: lake, SILT_PIPELINES: pipeline, HUB: 'Endpoint=sb://localhost' } });
// Few enough that making them leaves no garbage, and too many to compress.
const samples = Array.from({ length: 50 }, SHAPES[shape]);
const deliveries = Array.from({ length: partitions }, (_, partition) => {
  const bodies = Array.from({ length: count }, (_, n) => Buffer.from(samples[n % samples.length]));
  const metadata = {
    partitionContext: { partitionId: String(partition) },
    sequenceNumberArray: bodies.map((_, n) => n),
    enqueuedTimeUtcArray: bodies.map(() => Date.now()),
  };
  return { bodies, metadata };
});
console.log(process.memoryUsage.rss() / 2 ** 20);
await Promise.all(deliveries.map((delivery) => host.sendEvents('events_t', delivery)));
await host.stop();
