import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { commitPath } from '../dist/src/delta/log/actions.js';
import { rowCount } from '../dist/src/delta/statistics/file-statistics.js';
import { Lake } from '../dist/src/lake/lake.js';
import { startAzurite } from '../dist/src/local/azurite.js';
import { LocalHost } from '../dist/src/local/host.js';
import { madeUpTolls } from '../dist/src/local/made-up-tolls.js';
import { blobPayload } from '../dist/src/local/payloads.js';
import { Batcher } from '../dist/src/sources/hub/recording.js';
import { milliseconds } from './in-process.mjs';
import { median, percentile, report, whole } from './measure.mjs';

export const title = 'The functions in the local host, on Azurite';

/** Passes requests on to a local endpoint, and counts them. */
async function countingProxy(endpoint) {
  const counts = { reads: 0, writes: 0 };
  const server = createServer((incoming, response) => {
    counts[/GET|HEAD/.test(incoming.method) ? 'reads' : 'writes']++;
    const { method, headers } = incoming;
    incoming.pipe(
      request(new URL(incoming.url, endpoint), { method, headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
      ),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    counts,
    origin: `http://127.0.0.1:${server.address().port}`,
    close: () => server.close().closeAllConnections(),
  };
}

async function measure(size, batches) {
  const azurite = await startAzurite();
  const [endpoint] = /(?<=blobEndpoint=)http:\/\/[^/]+/i.exec(azurite.connectionString);
  const proxy = await countingProxy(endpoint);
  const settings = {
    SILT_STORAGE: azurite.connectionString.replace(endpoint, proxy.origin),
    SILT_PIPELINES: 'tolls',
    TOLLS_HUB: 'Endpoint=sb://localhost',
  };
  // In Azure the two functions run on instances of their own, and share nothing.
  const [ingesting, promoting] = [new LocalHost({ settings }), new LocalHost({ settings })];
  const batcher = new Batcher(size);
  const [toBronze, toGold, calls] = [[], [], { ingest: [], promote: [] }];
  const counted = async (name, action) => {
    Object.assign(proxy.counts, { reads: 0, writes: 0 });
    const time = await milliseconds(action);
    calls[name].push({ ...proxy.counts });
    return time;
  };
  for (const event of madeUpTolls(size * batches)) {
    const delivery = batcher.add(event);
    if (!delivery) continue;
    const wakeUp = blobPayload(commitPath('bronze/tolls', toBronze.length), Buffer.alloc(1));
    toBronze.push(await counted('ingest', () => ingesting.sendEvents('events_tolls', delivery)));
    toGold.push(toBronze.at(-1) + (await counted('promote', () => promoting.invoke('promote', wakeUp))));
  }
  const gold = await (await Lake.open('azure', settings)).table('gold', 'tolls').refresh();
  if (rowCount(gold.files.values()) !== size * batches) throw new Error('gold.tolls lacks rows.');
  for (const host of [ingesting, promoting]) await host.stop();
  proxy.close();
  await azurite.stop();

  const blobCalls = (name) =>
    ['reads', 'writes'].map((kind) => `${median(calls[name].map((call) => call[kind]))} ${kind}`).join(', ');
  const label = `${whole(size)} a batch`;
  report(`${label}: to bronze, median`, median(toBronze), {
    unit: ' ms',
    detail: `${whole((1000 * size) / median(toBronze))} events/s; ${blobCalls('ingest')}`,
  });
  report(`${label}: from arrival to gold, median`, median(toGold), {
    unit: ' ms',
    detail: `promotion: ${blobCalls('promote')}`,
  });
  report(`${label}: from arrival to gold, 99th percentile`, percentile(toGold, 0.99), { unit: ' ms' });
}

export async function run() {
  await measure(1000, 200);
  await measure(10_000, 100);
}
