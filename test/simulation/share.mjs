// Runs some of the schedules for main.mjs: `FIRST_SEED COUNT`.
import { runSchedules } from './schedule.mjs';

const [first, count] = process.argv.slice(2).map(Number);
process.send(await runSchedules(first, count));
