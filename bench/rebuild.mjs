import { cpSync, rmSync } from 'node:fs';
import { FolderStore } from '../dist/src/storage/folder-store.js';
import { newDestination, store, times } from './in-process.mjs';
import { expectCount, median, newPath, report, silt, timeProcess, whole, writeText } from './measure.mjs';

export const title = 'Rebuilding ten times the rows';

/** A step reads two million rows, so the large table takes three. */
const SIZES = [500_000, 5_000_000];
const BATCH = 50_000;

export const SALES_PARTS = {
  silver: { add: { total: 'price * count' } },
  gold: {
    w: {
      window: { time: '_enqueued_at', size: '5m' },
      groupBy: { shop: 'shop' },
      measures: { sales: 'count(*)', total: 'sum(total)' },
    },
  },
};

export const saleNumbered = (n) => ({ id: n, shop: `shop ${n % 10}`, price: (n * 31) % 997, count: 1 + (n % 7) });

async function bronzeOf(rows) {
  const folder = newPath();
  const destination = newDestination(SALES_PARTS, new FolderStore(folder));
  for (let first = 0; first < rows; first += BATCH) {
    const bodies = times(BATCH, (index) => saleNumbered(first + index));
    await store(destination, first, bodies);
  }
  return folder;
}

export async function run() {
  const pipeline = writeText('.json', [JSON.stringify({ version: 1, name: 't', ...SALES_PARTS })]);
  const sides = [];
  for (const rows of SIZES) sides.push({ rows, bronze: await bronzeOf(rows), runs: [] });
  for (let turn = 0; turn < 3; turn++) {
    for (const { rows, bronze, runs } of sides) {
      const lake = newPath();
      cpSync(bronze, lake, { recursive: true });
      runs.push(timeProcess(silt('rebuild', '--pipeline', pipeline, '--lake', lake)));
      expectCount(lake, 'silver.t', rows);
      // Ten shops, and 3,000 events in five minutes.
      expectCount(lake, 'gold.w', 10 * Math.ceil(rows / 3000));
      rmSync(lake, { recursive: true });
    }
  }
  const [small, large] = sides.map(({ runs }) => ({
    megabytes: median(runs.map((run) => run.megabytes)),
    seconds: Math.min(...runs.map((run) => run.seconds)),
  }));
  const detail = ({ megabytes, seconds }) => `${whole(megabytes)} MB in ${seconds.toFixed(1)} s`;
  report(`${whole(SIZES[1])} rows / ${whole(SIZES[0])}, peak memory`, large.megabytes / small.megabytes, {
    detail: `${detail(large)} / ${detail(small)}`,
  });
}
