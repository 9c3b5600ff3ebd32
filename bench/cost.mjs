import { Lake } from '../dist/src/lake/lake.js';
import { add } from './cost/meter.mjs';
import { dollarsOf } from './cost/prices.mjs';
import { batchingOf, hostJson, monthOf } from './cost/stream.mjs';
import { report, whole } from './measure.mjs';

export const title = 'A month of tolls on four partitions, through to gold';

const RATES = [1, 100, 10_000];
/** Each wait in seconds, and which commits wake `promote`: the `azd` values SILT_MAX_WAIT and SILT_PROMOTE_EVERY. */
const SETTINGS = [
  [5, 1],
  [15, 5],
  [60, 1],
  [60, 5],
  [300, 5],
];
const [DEFAULT_RATE, DEFAULT_PROMOTE_EVERY] = [100, 5];
/** Enough for a checkpoint, unless the batches are large. */
const [MOST_BATCHES, MOST_EVENTS] = [120, 200_000];

const sumOf = (month) => Object.values(month).reduce((total, usage) => add(total, usage), {});
const costOf = (usage, memoryMb = 2048) => dollarsOf(usage, memoryMb).reduce((sum, { dollars }) => sum + dollars, 0);
const money = (dollars) => `$${dollars >= 100 ? whole(dollars) : dollars.toFixed(2)}`;

function printTable(head, rows) {
  const widths = head.map((_, column) => Math.max(...[head, ...rows].map((row) => row[column].length)));
  const line = (row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  console.log(`\n${[head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n')}`);
}

async function measure() {
  const months = new Map();
  const month = async (rate, waitSeconds, promoteEvery) => {
    const { seconds, size } = batchingOf(rate, waitSeconds);
    const batches = Math.min(MOST_BATCHES, 20 * Math.floor(MOST_EVENTS / size / 20));
    // Where batches fill up first, the wait changes nothing.
    const key = `${rate} ${seconds} ${promoteEvery}`;
    if (!months.has(key)) months.set(key, await monthOf({ rate, waitSeconds, promoteEvery, batches }));
    return months.get(key);
  };
  const { maxWaitTime } = hostJson.extensions.eventHubs;
  const defaultWait = maxWaitTime.split(':').reduce((seconds, part) => 60 * seconds + Number(part), 0);
  // Not counted: it loads and compiles the code.
  await monthOf({ rate: DEFAULT_RATE, waitSeconds: defaultWait, promoteEvery: 1, batches: 8 });

  const defaults = await month(DEFAULT_RATE, defaultWait, DEFAULT_PROMOTE_EVERY);
  const total = sumOf(defaults);
  report('100 events a second, by default', costOf(total), { unit: ' USD' });
  report('the same on 512 MB instances, if it fits', costOf(total, 512), { unit: ' USD' });
  for (const [name, usage] of Object.entries(defaults)) {
    const { executions = 0, 'seconds at 2048': seconds } = usage;
    const detail = executions ? `${whole(executions)} executions of ${(seconds / executions).toFixed(1)} s` : '';
    report(`  ${name}`, costOf(usage), { unit: ' USD', detail });
  }
  const items = dollarsOf(total, 2048).map(({ item, count, dollars }) => [item, whole(count), money(dollars)]);
  printTable(['Item', 'A month', 'Cost'], items);

  const rows = [];
  for (const [wait, every] of SETTINGS) {
    const isDefault = wait === defaultWait && every === DEFAULT_PROMOTE_EVERY;
    const row = [`${wait} s${isDefault ? ' (default)' : ''}`, every === 1 ? 'every commit' : `every ${every}th`];
    for (const rate of RATES) row.push(money(costOf(sumOf(await month(rate, wait, every)))));
    rows.push(row);
  }
  printTable(['Wait', 'Promotion at', ...RATES.map((rate) => `${whole(rate)} a second`)], rows);
}

export async function run() {
  const { open } = Lake;
  try {
    await measure();
  } finally {
    Lake.open = open;
  }
}
