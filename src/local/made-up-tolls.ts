import type { RecordedEvent } from '../sources/hub/recorded-line';

const CARS = [
  ['Ford', 'Mustang'],
  ['Toyota', 'Corolla'],
  ['Škoda', 'Octavia'],
  ['Volvo', 'V70'],
  ['Kenworth', 'T680'],
] as const;
const STATES = ['TX', 'WA', 'CA', 'NY', 'CT'];
/** Shortly before midnight, so that gold has two days. */
const START = Date.UTC(2026, 0, 5, 23, 30);
const PARTITIONS = 4;

/** An hour of toll events, the same on every run, for `npm start` and the benchmark. */
export function* madeUpTolls(count: number): Iterable<RecordedEvent> {
  let state = 1;
  const randomBelow = (limit: number): number => {
    state = (state * 48_271) % 2_147_483_647;
    return state % limit;
  };
  const preciseTime = (milliseconds: number): string =>
    new Date(milliseconds).toISOString().replace('Z', `${1000 + randomBelow(9000)}Z`);

  for (let index = 0; index < count; index++) {
    const at = START + Math.floor((3_600_000 * index) / count);
    const [make, model] = CARS[randomBelow(CARS.length)] ?? CARS[0];
    const fields = {
      operation: 'INSERT',
      make,
      model,
      vehicleType: 1 + randomBelow(3),
      state: STATES[randomBelow(STATES.length)],
      tollAmount: 2 + randomBelow(11),
      tag: 100_000_000 + randomBelow(900_000_000),
      licensePlate: `${String.fromCharCode(65 + randomBelow(26), 65 + randomBelow(26), 65 + randomBelow(26))} ${1000 + randomBelow(9000)}`,
    };
    const record = {
      columns: Object.entries(fields).map(([name, value]) => ({ [name]: value })),
      entryTime: preciseTime(at),
      eventProcessedUtcTime: preciseTime(at + randomBelow(300_000)),
    };
    yield {
      partitionId: String(index % PARTITIONS),
      sequenceNumber: Math.floor(index / PARTITIONS),
      enqueuedTimeUtc: new Date(at).toISOString(),
      body: Buffer.from(JSON.stringify([record])),
    };
  }
}
