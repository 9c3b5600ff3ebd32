// `silt demo` and `npm start`: the function app, run once on the embedded Azurite.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { rowCount } from '../delta/statistics/file-statistics';
import { scratchPath } from '../engine/scratch';
import { identifiers } from '../engine/sql';
import { LAYERS, Lake } from '../lake/lake';
import { startAzurite } from '../local/azurite';
import { LocalHost } from '../local/host';
import { madeUpTolls } from '../local/made-up-tolls';
import { runQuery } from '../query/run';
import { pathOf } from '../schema/columns';
import { tableNameOfFile } from '../schema/names';
import { InputError } from '../sources/files/text-stream';
import type { RecordedEvent } from '../sources/hub/recorded-line';
import { Batcher } from '../sources/hub/recording';
import { eventsOfFile } from '../sources/hub/sample-events';
import { counted, withCommas } from '../text';
import { print, printRows, renderTable } from './formats';
import { tell } from './terminal';

interface DemoInput {
  table: string;
  pipeline: string;
  events: Iterable<RecordedEvent> | AsyncIterable<RecordedEvent>;
}

const COPY_FOLDER = '.silt/demo';
const COLUMNS_SHOWN = 7;

export async function demo(file: string | undefined): Promise<void> {
  const input =
    file === undefined ? { table: 'tolls', pipeline: 'tolls', events: madeUpTolls(4000) } : inputOfFile(file);
  const azurite = await startAzurite();
  try {
    const hub = 'Endpoint=sb://localhost';
    const settings = {
      SILT_STORAGE: azurite.connectionString,
      SILT_PIPELINES: input.pipeline,
      TOLLS_HUB: hub,
      DEMO_HUB: hub,
    };
    const host = new LocalHost({ settings, log: (name, _, message) => tell(`[${name}] ${message}`) });
    const lake = await Lake.open('azure', settings);
    await send(host, lake, input);
    await host.stop();
    await show(lake, input.table);
    await keepCopy(lake);
  } finally {
    await azurite.stop();
  }
  const silt = 'npm exec --no -- silt';
  await print(`
The tables were in Azurite, which has stopped. A copy is in ${COPY_FOLDER}. Try next:
  ${silt} query "select count(*) from silver.${input.table}" --lake ${COPY_FOLDER}
  ${silt} demo your-records.json
  ${silt} dev
  ${silt} --help
`);
}

function inputOfFile(name: string): DemoInput {
  // npm runs scripts in the package's folder. INIT_CWD is the folder in which the user typed `npm start`.
  const file =
    name === '-' ? name : resolve((process.env.npm_lifecycle_event === 'start' && process.env.INIT_CWD) || '.', name);
  const table = tableNameOfFile(file).replace(/\W/g, '_').replace(/^\d/, '_$&');
  const pipeline = scratchPath();
  writeFileSync(
    pipeline,
    JSON.stringify({ version: 1, name: table, source: { eventHub: table, connection: 'DEMO_HUB' } }),
  );
  async function* events(): AsyncIterable<RecordedEvent> {
    let sequenceNumber = 0;
    for await (const event of eventsOfFile(file)) {
      yield { ...event, partitionId: '0', sequenceNumber: sequenceNumber++, enqueuedTimeUtc: new Date().toISOString() };
    }
    if (sequenceNumber === 0) throw new InputError(`${name} has no records.`);
  }
  return { table, pipeline, events: events() };
}

async function send(host: LocalHost, lake: Lake, { table, events }: DemoInput): Promise<void> {
  const batcher = new Batcher(10_000);
  for await (const event of events) {
    const full = batcher.add(event);
    if (full) await host.sendEvents(`events_${table}`, full);
  }
  for (const delivery of batcher.rest()) await host.sendEvents(`events_${table}`, delivery);
  await host.deliverBlobs(lake.store);
}

async function show(lake: Lake, table: string): Promise<void> {
  const silver = await lake.table('silver', table).refresh();
  const names = silver.columns.filter((column) => pathOf(column) !== undefined).map(({ name }) => name);
  if (names.length > 0) {
    await print(`\nsilver.${table}, ${Math.min(COLUMNS_SHOWN, names.length)} of ${counted(names.length, 'column')}:\n`);
    const sql = `SELECT ${identifiers(names.slice(0, COLUMNS_SHOWN))} FROM silver."${table}" ORDER BY _enqueued_at, _sequence LIMIT 4`;
    await runQuery(lake, sql, (rows) => printRows(rows, 'table'));
  }
  const counts: string[][] = [];
  for (const layer of LAYERS) {
    const snapshot = await lake.table(layer, table).refresh();
    counts.push([
      `${layer}.${table}`,
      snapshot.exists || layer !== 'gold' ? withCommas(rowCount(snapshot.files.values())) : 'needs a pipeline',
    ]);
  }
  await print(renderTable(['table', 'rows'], counts, [false, true]));
  if ((await lake.table('quarantine', table).refresh()).exists) {
    await runQuery(lake, `SELECT reason, body FROM quarantine."${table}" LIMIT 3`, (rows) => printRows(rows, 'table'));
    if (!silver.exists) process.exitCode = 1;
  }
}

async function keepCopy({ store }: Lake): Promise<void> {
  const folder = resolve(COPY_FOLDER);
  rmSync(folder, { recursive: true, force: true });
  for (const layer of LAYERS) {
    for (const { path } of await store.list(layer)) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      await store.localize(path, join(folder, path));
    }
  }
}
