import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ingestEvents } from '../../dist/src/bronze/events/ingest-events.js';
import { Lake } from '../../dist/src/lake/lake.js';
import { loadPipeline } from '../../dist/src/pipeline/load.js';
import { plainPipeline } from '../../dist/src/pipeline/pipeline.js';
import { runQuery } from '../../dist/src/query/run.js';
import { FolderStore } from '../../dist/src/storage/folder-store.js';

export const START = Date.UTC(2026, 0, 5, 23, 30);

const root = mkdtempSync(join(tmpdir(), 'silt-test-'));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));

export const tempFolder = () => mkdtempSync(join(root, 'f'));
export const tempLake = () => new Lake(new FolderStore(tempFolder()));
/** Another process's view of the same lake. */
export const reopened = (lake) => new Lake(lake.store, lake.clock);

export function save(folder, name, content) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return path;
}

/** A pipeline by a shipped name, or from the parts of a file that matter to a test. */
export function pipelineOf(parts) {
  if (parts === undefined) return plainPipeline('t');
  return loadPipeline(
    typeof parts === 'string' ? parts : save(tempFolder(), 'pipeline.json', { version: 1, name: 't', ...parts }),
  );
}

export function destinationOf(parts, lake = tempLake()) {
  const pipeline = pipelineOf(parts);
  return { lake, pipeline, table: pipeline.name };
}

export const asBody = (body) =>
  Buffer.isBuffer(body) ? body : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));

export function batchOf(
  bodies,
  { first = 0, partition = '0', start = START, hub, sequences = bodies.map((_, i) => first + i), times } = {},
) {
  const enqueuedAt = (times ?? sequences.map((sequence) => start + 10 * sequence)).map((time) => time * 1000);
  return {
    hub,
    partition,
    sequences: Float64Array.from(sequences),
    enqueuedAt: Float64Array.from(enqueuedAt),
    bodies: bodies.map(asBody),
  };
}

export const send = (destination, bodies, options) => ingestEvents(destination, batchOf(bodies, options));

function cellValue(text, kind) {
  if (text === null || kind === 'text') return text;
  if (kind === 'binary') return Buffer.from(text, 'base64');
  if (kind === 'json') return JSON.parse(text);
  return /^-?\d+$/.test(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : Number(text);
}

/** Rows as objects. Long integers are bigints, and times are ISO text. */
export function query(lake, sql, options) {
  const collect = async ({ columns, batches }) => {
    const rows = [];
    for await (const batch of batches) {
      for (const row of batch)
        rows.push(Object.fromEntries(columns.map(({ name, kind }, i) => [name, cellValue(row[i], kind)])));
    }
    return rows;
  };
  return runQuery(lake, sql, collect, options);
}

export const values = async (lake, sql) => (await query(lake, sql)).map((row) => Object.values(row)[0]);

/** A table's rows in source order, without Silt's own columns and without nulls. */
export async function records(lake, table, order = '_sequence, _index') {
  const own = /^_(partition|sequence|enqueued_at|file|index|ingested_at)$/;
  const rows = await query(lake, `SELECT * FROM ${table} ORDER BY ${order}`);
  return rows.map((row) =>
    Object.fromEntries(Object.entries(row).filter(([name, value]) => value !== null && !own.test(name))),
  );
}

export const snapshotOf = (lake, table) => lake.table(...table.split('.')).refresh();

export async function types(lake, table) {
  return Object.fromEntries((await snapshotOf(lake, table)).columns.map(({ name, type }) => [name, type]));
}

export const range = (first, end) => Array.from({ length: end - first }, (_, i) => first + i);

/** A store whose calls go through `intercept(method, path, proceed)`. */
export function intercepted(store, intercept) {
  const wrapped = { description: store.description, stream: (path) => store.stream(path) };
  for (const method of [
    'read',
    'create',
    'write',
    'upload',
    'localize',
    'move',
    'page',
    'list',
    'folders',
    'remove',
    'removeEmptyFolders',
  ]) {
    wrapped[method] = async (...args) => intercept(method, args[0], () => store[method](...args));
  }
  return wrapped;
}

/** The lines that Spark would read in a folder: it skips names that start with `_` or `.`. */
export async function jsonLinesIn({ store }, folder) {
  const files = (await store.list(folder)).filter(({ path }) => !/\/[_.]/.test(path));
  const texts = await Promise.all(files.map(({ path }) => store.read(path)));
  return texts.join('').split('\n').filter(Boolean);
}

/** The data files that an action fetches through a fresh view of a lake. */
export async function filesFetched(lake, action) {
  const fetched = new Set();
  const store = intercepted(lake.store, (method, path, proceed) => {
    if (method === 'localize' && !path.includes('_delta_log')) fetched.add(path);
    return proceed();
  });
  await action(new Lake(store));
  return fetched;
}
