// A warm instance that keeps one query's table up to date. It promotes for each line of input, and answers with
// what that took: node instance.mjs LAKE TABLE SQL
import { createInterface } from 'node:readline';
import { Lake } from '../../dist/src/lake/lake.js';
import { compilePipeline } from '../../dist/src/pipeline/pipeline.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';
import { milliseconds, promoteAll } from '../in-process.mjs';

const [folder, table, sql] = process.argv.slice(2);
const pipeline = compilePipeline({ version: 1, name: table, gold: { [table]: { sql } } }, 'file');
const destination = { lake: new Lake(new FolderStore(folder)), pipeline, table };

for await (const _ of createInterface({ input: process.stdin })) {
  const before = process.cpuUsage();
  const elapsedMs = await milliseconds(() => promoteAll(destination));
  const { user, system } = process.cpuUsage(before);
  console.log(JSON.stringify({ elapsedMs, cpuMs: (user + system) / 1000 }));
}
