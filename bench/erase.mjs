import { cpSync, rmSync } from 'node:fs';
import { FolderStore } from '../dist/src/storage/folder-store.js';
import { newDestination, promoteAll, store, times } from './in-process.mjs';
import { expectCount, newPath, report, silt, timeProcess, whole, writeText } from './measure.mjs';
import { SALES_PARTS, saleNumbered } from './rebuild.mjs';

export const title = 'Erasing one person, beside a rebuild';

const FILES = 100;
const ROWS_IN_A_FILE = Math.ceil(Number(process.env.BENCH_EVENTS ?? 10_000_000) / FILES);
const PERSON = 'customer5000x@example.com';

const lifetime = { sql: 'SELECT email, count(*) AS sales, sum(total) AS total FROM silver.t GROUP BY email' };
const PARTS = { ...SALES_PARTS, gold: { ...SALES_PARTS.gold, lifetime } };

/** The person is in every tenth file. The address sorts among the others, so no file's statistics rule it out. */
const sale = (n) => ({
  ...saleNumbered(n),
  email: n % (10 * ROWS_IN_A_FILE) === 0 ? PERSON : `customer${(n * 7919) % 200_000}@example.com`,
});

export async function run() {
  const original = newPath();
  const destination = newDestination(PARTS, new FolderStore(original));
  const rows = FILES * ROWS_IN_A_FILE;
  for (let first = 0; first < rows; first += ROWS_IN_A_FILE) {
    await store(
      destination,
      first,
      times(ROWS_IN_A_FILE, (index) => sale(first + index)),
    );
    await promoteAll(destination);
  }
  const pipeline = writeText('.json', [JSON.stringify({ version: 1, name: 't', ...PARTS })]);
  const strangers = times(999, (index) => `customer${index}y@example.com\n`);

  function cpuSecondsOf(args, rowsLeft) {
    const lake = newPath();
    cpSync(original, lake, { recursive: true });
    const { cpuSeconds } = timeProcess(silt(...args, '--pipeline', pipeline, '--lake', lake));
    expectCount(lake, 'silver.t', rowsLeft);
    rmSync(lake, { recursive: true });
    return cpuSeconds;
  }
  const rebuild = cpuSecondsOf(['rebuild'], rows);
  const one = cpuSecondsOf(['erase', '--field', 'email', PERSON], rows - FILES / 10);
  const many = cpuSecondsOf(
    ['erase', '--field', 'email', '--values', writeText('.txt', [...strangers, PERSON])],
    rows - FILES / 10,
  );
  const detail = (a, b) => ({ detail: `${a.toFixed(1)} s / ${b.toFixed(1)} s` });
  report(`erase / rebuild of ${whole(rows)} rows, CPU time`, one / rebuild, detail(one, rebuild));
  report('1,000 values / one value, CPU time', many / one, detail(many, one));
}
