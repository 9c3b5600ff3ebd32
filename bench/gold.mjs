import { milliseconds, newDestination, promoteAll, store, times } from './in-process.mjs';
import { median, report, whole } from './measure.mjs';

export const title = 'Promoting one batch of 1,000 onto ten times the history';

/** A table with a history of so many events, and a way to time the promotion of one more batch. */
async function withHistory(parts, events, batchSize, bodyOf) {
  const destination = newDestination(parts);
  let sent = 0;
  const send = async (count, make) => {
    await store(
      destination,
      sent,
      times(count, (index) => make(sent + index)),
    );
    sent += count;
  };
  while (sent < events) {
    await send(batchSize, bodyOf);
    await promoteAll(destination);
  }
  return async (make = bodyOf) => {
    await send(1000, make);
    return milliseconds(() => promoteAll(destination));
  };
}

async function compare(label, short, long, { make } = {}) {
  const [shorts, longs] = [[], []];
  for (let turn = 0; turn < 9; turn++) {
    shorts.push(await short(make?.(0)));
    longs.push(await long(make?.(1)));
  }
  report(label, median(longs) / median(shorts), { detail: `${whole(median(longs))} ms / ${whole(median(shorts))} ms` });
}

const scattered = (n, limit) => (n * 7919 * 104_729) % limit;

export async function run() {
  const measures = { events: 'count(*)', products: 'count(DISTINCT product)' };
  const windows = {
    gold: {
      w: { window: { time: '_enqueued_at', size: '5m', watermark: '10m' }, groupBy: { kind: 'kind' }, measures },
    },
  };
  const click = (n) => ({ kind: `kind ${n % 10}`, product: (n * 31) % 997 });
  await compare(
    'windows: a million events / 100,000',
    await withHistory(windows, 1e5, 2000, click),
    await withHistory(windows, 1e6, 2000, click),
  );

  const changes = { key: 'id', order: 'lsn' };
  const tables = { gold: { now: { changes }, past: { changes: { ...changes, history: true } } } };
  const change = (id, lsn) => ({ id, lsn, name: `name ${lsn}`, amount: lsn % 1000 });
  const keys = [1e5, 1e6, 1e6];
  const [few, many, deep] = [
    await withHistory(tables, 1e5, 1e5, (n) => change(n, n)),
    await withHistory(tables, 1e6, 1e5, (n) => change(n, n)),
    await withHistory(tables, 1e7, 1e5, (n) => change(n % 1e6, n)),
  ];
  const patterns = {
    recent: (limit) => (n) => change(limit - 1 - scattered(n % 10_007, 20_000), n),
    scattered: (limit) => (n) => change(scattered(n % 10_007, limit), n),
  };
  for (const [name, pattern] of Object.entries(patterns)) {
    await compare(`changes to ${name} keys: 10 versions of a million / 1`, many, deep, {
      make: (side) => pattern(keys[side + 1]),
    });
    await compare(`changes to ${name} keys: a million keys / 100,000`, few, many, {
      make: (side) => pattern(keys[side]),
    });
  }
}
