import { rmSync } from 'node:fs';
import { here, newPath, node, report, timeProcess, whole } from './measure.mjs';

export const title = 'The memory that the Event Hubs function adds to large batches';

const CASES = [
  ['10,000 texts of 50 KB', 'text', 10_000, 50, 1],
  ['16 partitions at once, 500 texts of 50 KB each', 'text', 500, 50, 16],
  ['2,000 events of 1,000 records each', 'records', 2000, 50, 1],
  ['4,000 events of 50 KB that are no JSON', 'broken', 4000, 50, 1],
];

export function run() {
  for (const [label, ...batch] of CASES) {
    const lake = newPath();
    const { stdout, megabytes } = timeProcess(node(here('large-batch.mjs'), lake, ...batch));
    rmSync(lake, { recursive: true });
    const detail = `${whole(Number(stdout))} MB before, ${whole(megabytes)} MB at the peak`;
    report(label, megabytes - Number(stdout), { unit: ' MB', detail });
  }
}
