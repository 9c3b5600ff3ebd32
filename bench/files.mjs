import { statSync } from 'node:fs';
import { expectCount, newPath, report, silt, timeProcess, whole, writeText } from './measure.mjs';

function* sales(count, note = '') {
  for (let n = 0; n < count; n++) {
    const day = new Date(Date.UTC(2008, 0, 1 + ((n * 7919) % 5000))).toISOString().slice(0, -1);
    const sale = {
      serialnumber: `${n}`,
      listyear: '2020',
      daterecorded: day,
      town: `Town ${n % 169}`,
      address: `${n} MAIN ST`,
    };
    const place = n % 3 === 0 && { geo_coordinates: { type: 'Point', coordinates: [-73 + (n % 9973) / 1e4, 41.5] } };
    const remarks = note && { remarks: `${(n * 2654435761).toString(36)} ${note}` };
    yield `${n === 0 ? '[' : ','}${JSON.stringify({ ...sale, saleamount: `${50_000 + (n % 850_000)}.00`, ...place, ...remarks })}`;
  }
  yield ']';
}

function ingest(label, file, count, table, ...flags) {
  const lake = newPath();
  const { seconds, megabytes } = timeProcess(silt('ingest', file, '--lake', lake, ...flags));
  expectCount(lake, table, count);
  report(label, megabytes, {
    unit: ' MB',
    detail: `${whole(statSync(file).size / 1e6)} MB in ${seconds.toFixed(1)} s`,
  });
}

export const title = 'Large files through every layer, peak memory';

export function run() {
  ingest(
    'one array of 1 GB',
    writeText('.json', sales(3_400_000, 'remarks '.repeat(14))),
    3_400_000,
    'silver.t',
    '--table',
    't',
  );
  const records = writeText('.json', sales(1_000_000));
  ingest(
    'a million real_estate records over 5,000 days',
    records,
    1_000_000,
    'gold.real_estate',
    '--pipeline',
    'real_estate',
  );
}
