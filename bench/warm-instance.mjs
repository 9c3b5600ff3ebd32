// One build as a warm instance: stores each batch that it is sent, and answers with what its promotion cost.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

const [root, name, folder] = process.argv.slice(2);
const load = (path) => createRequire(import.meta.url)(join(root, 'dist/src', path));
const { storeEvents } = load('app/events.js');
// The release has two of these modules in another folder.
const hasLayers = existsSync(join(root, 'dist/src/layers/lake.js'));
const { Lake } = load(hasLayers ? 'layers/lake.js' : 'lake/lake.js');
const { loadPipeline } = load('pipeline/load.js');
const { promote } = load(hasLayers ? 'layers/promote.js' : 'promote/promote.js');
const { FolderStore } = load('storage/folder-store.js');

const destination = { lake: new Lake(new FolderStore(folder)), pipeline: loadPipeline(name), table: name };

process.on('message', async ({ first, events }) => {
  const metadata = {
    partitionContext: { partitionId: '0' },
    sequenceNumberArray: events.map((_, index) => first + index),
    enqueuedTimeUtcArray: events.map(({ enqueuedTimeUtc }) => new Date(enqueuedTimeUtc)),
  };
  await storeEvents(destination, { bodies: events.map(({ body }) => Buffer.from(body)), metadata });
  const [started, before] = [performance.now(), process.cpuUsage()];
  const { failures } = await promote(destination);
  const { user, system } = process.cpuUsage(before);
  if (failures.size > 0) throw new Error([...failures].join('\n'));
  process.send({ seconds: (performance.now() - started) / 1000, cpuSeconds: (user + system) / 1e6 });
});
process.on('disconnect', () => process.exit());
