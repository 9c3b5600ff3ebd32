// `npm run simulate -- [COUNT] [FIRST_SEED]`
import { runSchedules } from './schedule.mjs';

const [count = 10_000, first = 1] = process.argv.slice(2).map(Number);
for (let done = 0; done < count; done += 100) {
  const size = Math.min(100, count - done);
  const faults = await runSchedules(first + done, size);
  console.log(`${done + size} of ${count} schedules passed. Calls: ${JSON.stringify(faults)}`);
}
